"""Links of envelopes against their second floor, which keeps each source's bursts.

Where that floor keeps a quarter of a link's mean lead on the scrambled one, the link must beat
both. Where it has half of the links' mean ICC, the measure is not called above the floor.
"""

from dataclasses import replace

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.names import SHIFTED
from megrel_bids.features.registry import ENVELOPES
from megrel_bids.reliability.maths.floors import (
    MOST,
    NEGLIGIBLE,
    is_coupled,
    p_above_floor,
    p_beyond_faint_floor,
)
from megrel_bids.reliability.stacks import Stack, mean
from megrel_bids.reliability.study import MIN_PARTICIPANTS, Study, floor_of


def p_beyond_bursts(study: Study, links: Stack, p: FloatArray) -> FloatArray:
    """Each link's `p` against its scrambled floor, once the shifted twin has had its say."""
    if not (stacks := _with_both_floors(study, links)):
        return p
    (real, floor, shifted), form = (each.values for each in stacks), study.options.icc_form
    result, known = study.icc(stacks[0]), np.isin(links.ids, stacks[0].ids)
    lead, kept = (mean(each - floor, (0, 1)) for each in (real, shifted))
    both = np.maximum(p[known], p_above_floor(result, study.icc(stacks[2]), form))
    plain = np.where(kept < NEGLIGIBLE * lead, p[known], both)
    sharp = np.maximum(
        *(p_beyond_faint_floor(result, real, each, form) for each in (floor, shifted))
    )
    p = p.copy()
    p[known] = np.where(is_coupled(real, floor) & ~np.isnan(plain + sharp), sharp, plain)
    return p


def bursts_explain(study: Study, links: Stack) -> bool:
    """Whether the shifted twin's links have most of the reliability that the real ones have."""
    if not (stacks := _with_both_floors(study, links)):
        return False
    real, shifted = (mean(study.icc(each).icc, 0) for each in stacks[::2])
    return bool(real > 0 and shifted >= MOST * real)


def _with_both_floors(study: Study, links: Stack) -> list[Stack]:
    kind = links.kind
    if kind.meas not in ENVELOPES:
        return []
    kinds = [kind, floor_of(kind), replace(kind, data=SHIFTED)]
    stacks = study.cohort.matched(kinds) if kinds[2] in study.cohort else []
    if stacks and study.n_repeated(stacks[0].values) >= MIN_PARTICIPANTS:
        return stacks
    study.leave_out(
        f"The second floor of envelopes in {kind.where}",
        "too few recordings have tables with data-shifted in their name, so a lone source that "
        "bursts can put links above the floor",
    )
    return []
