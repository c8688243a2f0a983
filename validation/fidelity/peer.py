"""MNE's own steps, from the raw recording. Nothing here comes from megrel's cleaning."""

import warnings
from pathlib import Path

import mne
import numpy as np
from mne import preprocessing
from scipy.spatial.transform import Rotation

from megrel_bids.settings.cleaning_settings import Filter
from megrel_bids.simulation.simulated_visit import SimulatedVisit

_COMPONENTS = 30
_ITERATIONS = 50
_MARGIN_SECONDS = 0.5


def clean_with_mne(
    system: str,
    visit: SimulatedVisit,
    infos: list[mne.Info],
    files: tuple[Path | None, Path | None],
    band: Filter,
) -> tuple[mne.io.BaseRaw, mne.io.BaseRaw]:
    """The data before and after ICA, for a user who sees every bad sensor, burst and jump.

    `infos` are the headers of the person's visits, and `files` the site's.
    """
    with mne.use_log_level("error"):
        raw = visit.raw.copy()
        raw.info["bads"] = list(visit.bad_channels)
        if system == "megin":
            raw = preprocessing.maxwell_filter(
                raw,
                calibration=files[0],
                cross_talk=files[1],
                st_duration=10,
                st_correlation=0.9,
                head_pos=visit.head_positions,
                destination=_mean_position(infos),
            )
        else:
            _suppress(system, raw)
        raw.pick(mne.pick_types(raw.info, meg=True, ref_meg=False, eog=True, ecg=True))
        high = min(band.low_pass, raw.info["lowpass"])
        if raw.info["sfreq"] > band.sampling_rate:
            raw.resample(band.sampling_rate, method="polyphase")
        raw.notch_filter(raw.info["line_freq"], notch_widths=band.notch_width)
        raw.filter(band.high_pass, high)
        for event in visit.events:
            if event.kind in ("muscle", "jump"):
                seconds = event.duration + 2 * _MARGIN_SECONDS
                raw.annotations.append(event.onset - _MARGIN_SECONDS, seconds, "BAD_seen")
        return raw, _remove_components(raw.copy())


def _suppress(system: str, raw: mne.io.BaseRaw) -> None:
    if system == "ctf":
        raw.apply_gradient_compensation(3)
    elif system == "opm":
        raw.add_proj(preprocessing.compute_proj_hfc(raw.info, order=1)).apply_proj()
    else:
        sensors = mne.pick_types(raw.info, meg=True, ref_meg=False)
        references = mne.pick_types(raw.info, meg=False, ref_meg=True)
        preprocessing.regress_artifact(raw, sensors, picks_artifact=references, copy=False)


def _remove_components(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    ica = preprocessing.ICA(_COMPONENTS, method="picard", max_iter=_ITERATIONS, random_state=0)
    with warnings.catch_warnings():
        # The brain's components are Gaussian, and never settle.
        warnings.filterwarnings("ignore", "Picard did not converge")
        ica.fit(raw.copy().filter(1, 40), decim=max(1, int(raw.info["sfreq"] // 100)))
    # Without a lead MNE makes an ECG from the sensors, but no EOG.
    blinks = ica.find_bads_eog(raw)[0] if "eog" in raw else []
    ica.exclude = [*blinks[:2], *ica.find_bads_ecg(raw)[0][:2]]
    return ica.apply(raw)


def _mean_position(infos: list[mne.Info]) -> mne.Transform:
    poses = np.array([info["dev_head_t"]["trans"] for info in infos])
    mean = poses.mean(axis=0)
    mean[:3, :3] = Rotation.from_matrix(poses[:, :3, :3]).mean().as_matrix()
    return mne.Transform("meg", "head", mean)
