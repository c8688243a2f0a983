"""The projectors that were applied to a file before we read it."""

import mne
import numpy as np

from megrel_bids.arrays import BoolArray, FloatArray
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.components import complement
from megrel_bids.preprocessing.headers import node_name
from megrel_bids.preprocessing.helmet import Helmet
from megrel_bids.wording import listed


def applied_vectors(infos: list[mne.Info], helmet: Helmet) -> FloatArray:
    """The patterns that any of these files has lost, shape (n_sensors, n_vectors).

    Idle projectors have not touched the data, and are ignored.
    """
    rows = {name: row for row, name in enumerate(helmet.names)}
    vectors = []
    for info in infos:
        nodes = {channel["ch_name"]: node_name(channel) for channel in info["chs"]}
        for projector in (each["data"] for each in info["projs"] if each["active"]):
            placed = np.zeros((len(projector["data"]), len(rows)))
            for name, column in zip(projector["col_names"], projector["data"].T, strict=True):
                if nodes.get(name) in rows:
                    placed[:, rows[nodes[name]]] = column
            vectors += [vector for vector in placed if vector.any()]
    return np.array(vectors).reshape(-1, len(rows)).T


def applied_names(info: mne.Info, helmet: Helmet) -> list[str]:
    """The names of the projectors that have changed these sensors' data."""
    nodes = {channel["ch_name"] for channel in info["chs"] if node_name(channel) in helmet.names}
    return [
        " ".join(str(each["desc"]).split()) or "unnamed"
        for each in info["projs"]
        if each["active"] and nodes.intersection(each["data"]["col_names"])
    ]


def tell_applied(info: mne.Info, helmet: Helmet, notes: Notes) -> None:
    if names := applied_names(info, helmet):
        notes.warn(
            f"Projectors were applied before the file was saved: {listed(names)}. The forward "
            "model follows them, but what they removed is gone, so these results may differ from "
            "those of a repeat without them."
        )


def remaining_space(helmet: Helmet, good: BoolArray, lost: FloatArray) -> FloatArray:
    """From the sensors to coordinates that ignore the bad ones and the lost patterns.

    Projecting again over the good sensors alone gives the same result whichever sensors the
    first projection used, so the lead field can follow it exactly.

    Parameters
    ----------
    good : array of bool, shape (n_sensors,)
    lost : array, shape (n_sensors, n_lost)
        Patterns in the sensors' own units, such as `applied_vectors`.

    Returns
    -------
    array, shape (n_good − n_lost, n_sensors)
        Orthonormal rows, times the scale of the magnetometers.
    """
    basis = complement((lost * helmet.scale)[good])
    space = np.zeros((len(basis), len(good)))
    space[:, good] = basis
    return space * helmet.scale.T
