"""Noise suppression without Maxwell filtering: references, field correction, interpolation."""

from dataclasses import dataclass, field

import mne
import numpy as np
from mne.io.constants import FIFF

from megrel_bids.arrays import BoolArray, FloatArray, IntArray
from megrel_bids.coil_table import is_placed
from megrel_bids.fif_tags import rewritten
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.components import Components, Filtered, principal, sensor_limits
from megrel_bids.preprocessing.headers import head_pose, node_name
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.preprocessing.multipoles import Coils, moment_power
from megrel_bids.preprocessing.poses import centred, sphere_centre
from megrel_bids.preprocessing.projectors import applied_vectors, remaining_space
from megrel_bids.preprocessing.sample_store import Samples
from megrel_bids.wording import listed

THIRD_ORDER = 3
_VALUES_PER_REFERENCE = 20
# The model behind interpolation: random currents in a sphere of this share of the helmet's
# radius, expanded to this degree, with sensor noise of this share of their variance.
_BRAIN_SHARE, _DEGREE, _NOISE_SHARE = 0.7, 12, 1e-3


@dataclass(frozen=True)
class Suppressed:
    """The result of a system's noise suppression.

    Attributes
    ----------
    pose : array, shape (4, 4), or None
        The head position at which to compute the forward model.
    steps : dict
        What was done, in a few words that are the same whenever the method is.
    destination : array, shape (4, 4), or None
        The head position to which the data were brought, if they were.
    history : list of dict
        What the cleaned file's history gains.
    """

    components: Components
    pose: FloatArray | None
    steps: dict[str, str]
    destination: FloatArray | None = None
    history: list[dict] = field(default_factory=list)


def at_third_order(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """A CTF recording as third-order gradients, if it has the weights. Others are unchanged."""
    if not raw.info["comps"] or raw.compensation_grade == THIRD_ORDER:
        return raw
    try:
        return raw.copy().apply_gradient_compensation(THIRD_ORDER, verbose="error")
    except (ValueError, RuntimeError):
        return raw


def suppress(
    helmet: Helmet,
    data: Filtered,
    noise: Filtered | None,
    bad: BoolArray,
    opm_order: int,
    notes: Notes,
) -> Suppressed:
    """Use the references or, on OPM, correct the field; then interpolate the bad sensors.

    CTF's gradients (Vrba and Robinson, 2001) are in the data already, and only the gain has to
    follow them.

    Parameters
    ----------
    data, noise : Filtered
        The recording, and its empty room or None. Both get the recording's weights.
    bad : array of bool, shape (n_channels,)
    opm_order : int
        The highest degree of the external fields to project out (Tierney et al., 2021); 0 for none.
    """
    n_sensors = len(helmet.sensors)
    good = ~bad[:n_sensors]
    lost = applied_vectors([each.info for each in (data, noise) if each], helmet)
    method = "none"
    if helmet.system == "OPM" and opm_order:
        method = "field correction"
        frame = centred(np.eye(4), helmet.positions.mean(axis=0))
        lost = np.hstack([lost, Coils.of(helmet.sensors).basis(frame, 0, opm_order)])
        notes.method(
            f"Homogeneous field correction of order {opm_order} was applied [@tierney2021]."
        )
    space = remaining_space(helmet, good, lost)

    cancel = np.eye(n_sensors, helmet.n_meg)
    compensated = _compensation(helmet, data.info, bad, notes)
    if compensated is not None:
        method = f"gradient of order {data.info.compensation_grade}"
    elif helmet.system not in ("MEGIN", "OPM"):
        predicted = _regression(helmet, data, bad, space, notes)
        cancel -= predicted
        method = "reference regression" if predicted.any() else method
    components = Components(
        data.through(space @ cancel),
        None if noise is None else noise.through(space @ cancel),
        _interpolation(helmet, good) @ (space.T / helmet.scale**2),
        space @ (cancel if compensated is None else compensated),
        {
            kind: count - _lost_within(lost[good], helmet.by_type[kind][good])
            for kind, count in sensor_limits(helmet, good).items()
        },
    )
    components = principal(components, helmet, len(space), notes)
    return Suppressed(components, head_pose(data.info), {"Noise suppression": method})


def _lost_within(lost: FloatArray, rows: BoolArray) -> int:
    """How many independent lost patterns lie wholly on these sensors."""
    within = lost[:, ~lost[~rows].any(axis=0) & lost.any(axis=0)]
    if not within.size:
        return 0
    return int(np.linalg.matrix_rank(within / np.linalg.norm(within, axis=0), rtol=1e-5))


def _compensation(
    helmet: Helmet, info: mne.Info, bad: BoolArray, notes: Notes
) -> FloatArray | None:
    """From the true fields at sensors and references to CTF's gradients; None at grade 0."""
    grade = info.compensation_grade
    if helmet.system == "CTF" and grade != THIRD_ORDER:
        notes.warn("The file lacks the weights or references for CTF's third-order gradient.")
    if not grade:
        return None
    notes.method(f"Synthetic gradiometers of order {grade} were used [@vrba2001].")
    faulty = [node_name(helmet.channels[row]) for row in np.flatnonzero(bad[: helmet.n_meg])]
    if faulty := [name for name in faulty if name not in helmet.names]:
        notes.warn(f"CTF's gradients are fixed, so they use bad references: {listed(faulty)}.")
    channels = helmet.channels[: helmet.n_meg]
    rows = [row for row, channel in enumerate(channels) if channel["ch_name"] in info["ch_names"]]
    picks = [info["ch_names"].index(channels[row]["ch_name"]) for row in rows]
    header = mne.pick_info(info, picks, verbose="error")
    if header["projs"]:
        # MNE does not change the grade of projected data, but these are only unit fields.
        header = rewritten(header, [], without=[FIFF.FIFFB_PROJ])
    matrix = np.eye(helmet.n_meg)
    try:
        unit = mne.io.RawArray(np.eye(len(rows)), header, verbose="error")
        undone = unit.apply_gradient_compensation(0, verbose="error").get_data()
        matrix[np.ix_(rows, rows)] = np.linalg.inv(undone)
    except (ValueError, RuntimeError):
        notes.warn(
            "The data are compensated but the file lacks the weights or references, so the "
            "forward model cannot follow the compensation."
        )
    return matrix[: len(helmet.sensors)]


def _regression(
    helmet: Helmet, data: Filtered, bad: BoolArray, space: FloatArray, notes: Notes
) -> FloatArray:
    """What the good references predict of each sensor, shape (n_sensors, n_meg)."""
    n_sensors = len(helmet.sensors)
    rows = n_sensors + np.flatnonzero(~bad[n_sensors : helmet.n_meg])
    if not len(rows):
        notes.warn("There are no usable reference sensors, so the room's noise was not suppressed.")
        return np.zeros((n_sensors, helmet.n_meg))
    if data.independent_values(data.data.shape[1]) < _VALUES_PER_REFERENCE * len(rows):
        notes.warn("The recording is too short for a regression on its reference sensors.")
        return np.zeros((n_sensors, helmet.n_meg))
    # References see the brain faintly, and a regression would amplify that to cancel it.
    to_room = np.eye(helmet.n_meg)[rows]
    to_room[:, :n_sensors] = -_brain_estimate(helmet, rows, space)
    notes.method(f"The signals of {len(rows)} reference sensors were regressed out.")
    return _least_squares(data.data.part(slice(n_sensors)), data.through(to_room)) @ to_room


def _least_squares(wanted: Samples, given: Samples) -> FloatArray:
    """The weights of the given rows for each wanted one, without their faintest directions."""
    triangle = np.zeros((0, len(given)))
    for _, block in given.blocks():
        triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block.T]), mode="r"))
    sizes = np.linalg.norm(triangle, axis=0)
    whitener = np.linalg.pinv(triangle / sizes, 1e-5).T / sizes
    cross = np.zeros((len(wanted), len(whitener)))
    for samples, block in wanted.blocks():
        cross += block @ (whitener @ given[:, samples]).T
    return cross @ whitener


def _interpolation(helmet: Helmet, good: BoolArray) -> FloatArray:
    """Fills in each bad sensor from the good ones of its type."""
    matrix = np.diag(good * 1.0)
    for of_type in helmet.by_type.values():
        if len(wanted := np.flatnonzero(of_type & ~good)):
            matrix[wanted] = _brain_estimate(helmet, wanted, np.eye(len(good))[of_type & good])
    return matrix


def _brain_estimate(helmet: Helmet, rows: IntArray, known: FloatArray) -> FloatArray:
    """The minimum-norm estimate of the brain's field at some channels; 0 if they have no place.

    Parameters
    ----------
    known : array, shape (n_known, n_sensors)
        The combinations of sensors to estimate from.

    Returns
    -------
    array, shape (n_rows, n_sensors)
    """
    wanted = [helmet.channels[row] for row in rows]
    placed = np.array([is_placed(channel) for channel in wanted])
    coils = Coils.of(helmet.sensors + list(filter(is_placed, wanted)))
    centre = sphere_centre(helmet.positions)
    radius = _BRAIN_SHARE * np.linalg.norm(helmet.positions - centre, axis=1).min()
    fields = coils.basis(centred(np.eye(4), centre), _DEGREE, 0)
    fields *= np.sqrt(moment_power(_DEGREE, radius))
    seen, unseen = known @ fields[: len(helmet.sensors)], fields[len(helmet.sensors) :]
    among = seen @ seen.T
    among += _NOISE_SHARE * np.diag(among).mean() * np.eye(len(among))
    estimate = np.zeros((len(rows), known.shape[1]))
    estimate[placed] = np.linalg.solve(among, seen @ unseen.T).T @ known
    return estimate
