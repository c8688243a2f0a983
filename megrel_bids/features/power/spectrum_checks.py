"""What would give the shape of a spectrum a wrong number."""

from megrel_bids.measuring.analysis import Analysis
from megrel_bids.signals.multitaper import CrossSpectra

_WIDEST_BIN_HZ = 1.01
# A recording's own low-pass may start to fall this far under its stated edge.
_ROLL_OFF = 1.2
# The median error of real MEG and EEG is 0.04 to 0.06, chance included.
_USUAL_MISFIT = 0.1


def can_be_fitted(analysis: Analysis, spectra: CrossSpectra) -> bool:
    """Whether the spectra hold the range of the fit. Warns if not, and of a doubt."""
    settings, notes = analysis.settings, analysis.notes
    (low, high), (lowest, highest) = settings.spectrum.band, analysis.passband
    if obstacle := _obstacle(analysis, spectra):
        notes.warn(f"The shape of the spectrum over {low:g}–{high:g} Hz was left out: {obstacle}.")
        return False
    if low - spectra.bandwidth / 2 < lowest:
        notes.warn(
            f"The high-pass of {lowest:g} Hz reaches into the smoothed spectrum at {low:g} Hz, so "
            "aperiodic_exponent and aperiodic_offset may be too low. Start spectrum.band higher."
        )
    if highest < min(settings.filter.low_pass, _ROLL_OFF * high):
        notes.warn(
            f"The recording's own low-pass of {highest:g} Hz may reach under {high:g} Hz, so "
            "aperiodic_exponent may be too high. End spectrum.band lower."
        )
    if not settings.filter.notch_width:
        notes.warn("With no notch, line noise can leak into the spectrum and lower its exponent.")
    return True


def _obstacle(analysis: Analysis, spectra: CrossSpectra) -> str:
    (low, high), (lowest, highest) = analysis.settings.spectrum.band, analysis.passband
    smoothing, line = spectra.bandwidth / 2, analysis.line_hz
    if low < lowest or high > highest:
        return f"the data are filtered to {lowest:g}–{highest:g} Hz. Narrow spectrum.band"
    if len(spectra.frequencies) < 2 or spectra.frequencies[1] > _WIDEST_BIN_HZ:
        return "it needs epochs of 1 s or more. Raise --epoch-seconds"
    if smoothing >= low:
        return f"smoothing over ±{smoothing:g} Hz reaches 0 Hz. Lower power.bandwidth_hz"
    if line and line - analysis.settings.filter.notch_width / 2 - smoothing < high:
        return f"the notch at {line:g} Hz cuts into it. End spectrum.band lower"
    return ""


def warn_of_misfit(analysis: Analysis, error: float, chance: float) -> None:
    """`error` is the median node's, and `chance` what the spectrum's own scatter makes of it."""
    if error**2 > _USUAL_MISFIT**2 + chance**2:
        analysis.notes.warn(
            "A power law with peaks fits the spectra poorly, so do not trust their shape. Look on "
            "the participant's page for a tone, or for a filter that the header does not state."
        )
