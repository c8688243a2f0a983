"""The empty room's share in what is stable in the shape of the spectrum."""

import numpy as np
import pandas as pd

from megrel_bids.arrays import FloatArray
from megrel_bids.features.power import EXPONENT, OFFSET, PEAK_FREQUENCY, PEAK_POWER
from megrel_bids.features.power.maths.spectral_model import without_noise
from megrel_bids.reliability.maths.floors import MOST, stable_shares
from megrel_bids.reliability.stacks import Stack, mean
from megrel_bids.reliability.study import Study, floor_of

_PEOPLE_AT_ONCE = 8


def noise_shares(study: Study, stack: Stack) -> dict[str, float]:
    """By measure. For a peak it is the share of the recordings' peaks where the room has one."""
    nodes = pd.Index(stack.keys["node"].unique())
    whole, room = (study.cohort.stack(kind) for kind in (stack.kind, floor_of(stack.kind)))
    lines, room_lines = (
        np.array([_of(each, measure.name, nodes) for measure in (OFFSET, EXPONENT)])
        for each in (whole, room)
    )
    paired = ~np.isnan(lines + room_lines).any(axis=0)
    lines = np.where(paired, lines, np.nan)
    signal, share = np.empty(lines.shape), np.empty(lines.shape[1:])
    # Each value becomes a curve, so a large cohort goes in pieces.
    for start in range(0, len(share), _PEOPLE_AT_ONCE):
        who = slice(start, start + _PEOPLE_AT_ONCE)
        signal[:, who], share[who] = without_noise(
            lines[:, who], room_lines[:, who], study.settings.spectrum.band
        )
    # Where the room is most of the power, all that is stable counts as the room's.
    drowned = mean(share, (0, 1)) >= MOST
    shares = {}
    for measure, own, left in zip((OFFSET, EXPONENT), lines, signal, strict=True):
        lent = np.where(drowned, own, own - left)
        shares[measure.name] = _apart_from_brain(own, lent)
    for measure in (PEAK_FREQUENCY, PEAK_POWER):
        has, room_has = (~np.isnan(_of(each, measure.name, nodes)) for each in (whole, room))
        shares[measure.name] = room_has[has & paired].mean() if (has & paired).any() else np.nan
    return shares


def _apart_from_brain(measured: FloatArray, lent: FloatArray) -> float:
    """One minus the squared correlation of what is stable in the measure with and without noise.

    Noise takes more from a steeper slope. That narrows the range but keeps people in order, so the
    variance of what it takes would overstate its part.
    """
    (removed,), (own,) = stable_shares(measured, lent, np.zeros(measured.shape[2], int))
    left = 1 - removed
    shared = (1 + left - own) / 2
    return 1.0 if left <= 0 or shared <= 0 else float(np.clip(1 - shared**2 / left, 0, 1))


def _of(stack: Stack, measure: str, nodes: pd.Index) -> FloatArray:
    """Shape (participants, repeats, nodes), with NaN for the rows that the table lacks."""
    values = np.full((*stack.values.shape[:2], len(nodes)), np.nan)
    places = nodes.get_indexer(stack.keys["node"])
    rows = (stack.keys["measure"] == measure).to_numpy() & (places >= 0)
    values[..., places[rows]] = stack.values[..., rows]
    return values
