"""States of the windowed graphs, and each recording's statistics as features for later analyses."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from megrel_bids.arrays import FloatArray, IntArray
from megrel_bids.derivatives.archives import read_arrays, write_arrays
from megrel_bids.derivatives.feature_reader import Features
from megrel_bids.derivatives.stored_recording import Kind
from megrel_bids.derivatives.tsv import MISSING
from megrel_bids.errors import MegrelError
from megrel_bids.features.dynamics import (
    OCCUPANCY,
    STATE_TABLE,
    TRANSITION_PROBABILITY,
    TRANSITION_RATE,
    state_graphs,
)
from megrel_bids.features.dynamics.codebooks import (
    LearnedStates,
    assign_states,
    codebook_key,
    eigenvalues,
    learn_states,
    with_own_errors,
)
from megrel_bids.features.dynamics.maths.neural_gas import state_statistics
from megrel_bids.reliability.scrambled_study import scrambled_study
from megrel_bids.reliability.study import Files, Study, attachments, floor_of

_Tables = defaultdict[tuple[str, str], list[pd.DataFrame]]
_DESCRIPTIONS = {
    "states": "Each state's share of the windows, the codebook's size and error, and the "
    "state's distance from its match in the first repeat, relative to their mean norm. "
    "centred_error is the error as a share of the eigenvalues' variance.",
    "codebook": "Each state's prototype: Laplacian eigenvalues by ascending rank.",
    "stategraphs": "The mean weight of each link over a state's windows. Links not listed are 0.",
    "statenetworks": "Each state's mean graph, summed within and between networks.",
}


def run(study: Study) -> None:
    tables: _Tables = defaultdict(list)
    scrambled, by_chance = scrambled_study(study), _Tables(list)
    # For each place: the features' keys, and their values in the recordings and in each control.
    features: dict[str, list[tuple[pd.DataFrame, dict[str, FloatArray]]]] = defaultdict(list)
    controls = dict(attachments(study, "windows", controls=True))
    for kind, files in attachments(study, "windows"):
        states = learn_states(study, files, eigenvalues)
        if states is None:
            study.leave_out(f"Learning states of {kind}", "no window has a link")
            study.notes.warn("In some bands no window has a link, so they have no states.")
            continue
        _describe(study, kind, states)
        values = {"": _statistics(study, files, states)}
        for control, own in controls.items():
            if replace(control, data="") == kind:
                assigned = assign_states(study, states.codebooks, own, eigenvalues)
                values[control.data] = _statistics(study, own, assigned)
                if scrambled and control == floor_of(kind) and _has(scrambled, kind):
                    _collect(by_chance, study, kind, own, with_own_errors(study, assigned, own))
        features[kind.where].append((_keys(kind, states.count), values))
        _write_sequences(study, kind, files, states)
        _collect(tables, study, kind, files, states)
    compared = set(by_chance)
    for (where, suffix), parts in tables.items():
        study.write(suffix, parts, _DESCRIPTIONS[suffix], where)
        if scrambled and suffix != "codebook":
            description = f"The states are those of the real recordings. {_DESCRIPTIONS[suffix]}"
            scrambled.write(suffix, by_chance[where, suffix], description, where)
    for where, found in features.items():
        keys = pd.concat([keys for keys, _ in found], ignore_index=True)
        for data in sorted({data for _, values in found for data in values}):
            joined = np.hstack([own.get(data, np.nan * own[""]) for _, own in found])
            kind = Kind("", STATE_TABLE.suffix, where, data=data)
            study.cohort.add(kind, Features(np.arange(len(keys)), keys, joined), "windows")
            if not data:
                _write_statistics(study, where, keys, joined)
            elif scrambled and data == "floor" and (where, "states") in compared:
                _write_statistics(scrambled, where, keys, joined)


def _has(study: Study, kind: Kind) -> bool:
    return any(kind in each.attachments for each in study.cohort.recordings)


def _collect(
    tables: _Tables, study: Study, kind: Kind, files: Files, states: LearnedStates
) -> None:
    for suffix, table in _tables(study, files, states).items():
        table.insert(0, "metric", kind.meas)
        table.insert(1, "band", kind.desc)
        tables[kind.where, suffix].append(table)


def _per_window(path: Path, array: str, sequence: IntArray) -> NDArray[Any]:
    (values,) = read_arrays(path, array)
    if values.shape != sequence.shape:
        raise MegrelError(
            f"{path}: its arrays differ in their number of windows. Remove the file, and run "
            "the participant level again."
        )
    return values


def _write_sequences(study: Study, kind: Kind, files: Files, states: LearnedStates) -> None:
    onsets = [_per_window(files[i], "onsets", own) for i, own in states.sequences.items()]
    arrays: dict[str, ArrayLike] = {
        "recordings": [study.cohort.recordings[index].stem for index in states.sequences],
        "window_counts": list(map(len, onsets)),
        "onsets": np.concatenate(onsets).astype(np.float32),
        "states": np.concatenate(list(states.sequences.values())).astype(np.uint8) + 1,
    }
    study.writer.file(
        replace(kind, stem=study.condition, suffix="sequences"),
        partial(write_arrays, arrays=arrays.items()),
        study.sidecar("Each window's onset in seconds and state, recording by recording.", [kind]),
    )


def _keys(kind: Kind, n_states: int) -> pd.DataFrame:
    names = [str(state + 1) for state in range(n_states)]
    rows = [
        (TRANSITION_RATE.name, MISSING, MISSING),
        *product([OCCUPANCY.name], names, [MISSING]),
        *product([TRANSITION_PROBABILITY.name], names, names),
    ]
    columns = ["metric", "band", "measure", "state", "next_state"]
    return pd.DataFrame([(kind.meas, kind.desc, *row) for row in rows], columns=columns)


def _statistics(study: Study, files: Files, states: LearnedStates) -> FloatArray:
    """The values (recordings, features), in the order of `_keys`."""
    values = np.full((len(study.cohort.recordings), 1 + states.count + states.count**2), np.nan)
    for index, sequence in states.sequences.items():
        stretches = _per_window(files[index], "stretches", sequence)
        own = state_statistics(sequence, stretches, states.count)
        values[index] = np.r_[own.transition_rate, own.occupancy, own.markov.ravel()]
    return values


def _tables(study: Study, files: Files, states: LearnedStates) -> dict[str, pd.DataFrame]:
    nodes, graphs = state_graphs.mean_graphs(files, states)
    tables = {
        "states": pd.concat([_summary(study, states, repeat) for repeat in states.codebooks]),
        "codebook": pd.DataFrame(
            [
                (repeat, state + 1, rank + 1, value)
                for repeat, codebook in states.codebooks.items()
                for (state, rank), value in np.ndenumerate(codebook.prototypes)
            ],
            columns=["repeat", "state", "rank", "eigenvalue"],
        ),
        "stategraphs": state_graphs.link_table(nodes, graphs),
    }
    networks = study.settings.states.networks
    members = state_graphs.network_members(nodes, networks)
    if members.any():
        tables["statenetworks"] = state_graphs.network_table(list(networks), members, graphs)
    elif networks:
        study.leave_out("The states' networks", "states.networks names none of the nodes")
    return tables


def _summary(study: Study, states: LearnedStates, repeat: int | None) -> pd.DataFrame:
    own, first = states.codebooks[repeat], next(iter(states.codebooks.values()))
    sequence = np.concatenate(
        [each for index, each in states.sequences.items() if codebook_key(study, index) == repeat]
    )
    gaps, *norms = np.linalg.norm(
        [own.prototypes - first.prototypes, own.prototypes, first.prototypes], axis=2
    )
    relative = 2 * gaps / np.maximum(sum(norms), np.finfo(float).tiny)
    return pd.DataFrame(
        {
            "repeat": repeat,
            "state": np.arange(states.count) + 1,
            "occupancy": np.bincount(sequence, minlength=states.count) / len(sequence),
            "states": states.count,
            "error": own.error,
            "distance": np.nan if own is first else relative,
            "centred_error": own.centred_error,
        }
    )


def _write_statistics(study: Study, where: str, keys: pd.DataFrame, values: FloatArray) -> None:
    cohort = study.cohort
    parts = [
        pd.DataFrame(
            {
                "recording": recording.stem,
                "participant": cohort.participants[row],
                "repeat": cohort.repeats[column],
                **keys.to_dict("series"),
                "value": own,
            }
        )
        for recording, (row, column), own in zip(
            cohort.recordings, cohort.cells, values, strict=True
        )
    ]
    description = "Each recording's transition rate, occupancies and Markov matrix."
    study.write(STATE_TABLE.suffix, parts, description, where)


def _describe(study: Study, kind: Kind, states: LearnedStates) -> None:
    section = study.settings.states
    if states.error >= section.max_error:
        study.notes.warn(
            f"{states.count} states leave an error of {states.error:.1%} in {kind.meas}, "
            f"{kind.desc} ({kind.where}), not under {100 * section.max_error:g}%."
        )
    scope = "all repeats together"
    if section.codebook == "repeat":
        scope = "each repeat, and matched by their Euclidean distances"
    study.notes.method(
        f"States were learned by neural gas [@martinetz1993] from the eigenvalues of {scope}; "
        f"their number was the least, up to {section.max_states}, with a reconstruction error "
        f"under {100 * section.max_error:g}%. Each recording gave a transition rate, occupancies "
        "and a Markov matrix, with no step counted across a rejected span [@dimitriadis2018]."
    )
