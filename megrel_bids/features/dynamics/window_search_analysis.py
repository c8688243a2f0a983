"""The window and step that make the transition rate most reliable, and that choice's worth."""

from collections import defaultdict
from functools import partial

import numpy as np
import pandas as pd
import tomli_w

from megrel_bids.arrays import FloatArray
from megrel_bids.derivatives.archives import read_arrays
from megrel_bids.derivatives.names import ResultName
from megrel_bids.features.dynamics import searched_windows
from megrel_bids.features.dynamics.codebooks import learn_states
from megrel_bids.features.dynamics.maths.neural_gas import state_statistics
from megrel_bids.reliability.maths.retest import mean_pearson, search_most_reliable
from megrel_bids.reliability.stacks import mean
from megrel_bids.reliability.study import Files, Study, attachments
from megrel_bids.settings.loading import FORMAT_KEY
from megrel_bids.version import FORMAT_VERSION

# The tables of settings that make a window's graph and its state what they were in the search.
_CARRIED_OVER = {
    *("preset", "epochs", "sources", "atlas", "inverse", "bands", "connectivity", "graphs"),
    *("surrogates", "windows", "states"),
}


def run(study: Study) -> None:
    grids, choices = defaultdict(list), defaultdict(list)
    splits = study.settings.states.search_splits
    for kind, files in attachments(study, "windowsearch"):
        lengths, steps = read_arrays(next(iter(files.values())), "cycles", "step_cycles")
        tried = [_try_length(study, files, index, steps) for index in range(len(lengths))]
        rates = study.cohort.by_repeat(np.hstack([rates for _, rates in tried]))
        search = search_most_reliable(rates, splits, study.settings.random_seed)
        lead = {"metric": kind.meas, "band": kind.desc, "cycles": np.repeat(lengths, len(steps))}
        grid = pd.DataFrame(lead).join(pd.concat([rows for rows, _ in tried], ignore_index=True))
        grids[kind.where].append(grid := grid.assign(r=search.r))
        if search.best is None:
            study.leave_out(f"The best window of {kind}", "no transition rate varies")
            continue
        if np.isnan(search.cross_validated):
            study.notes.warn("The window search needs six participants to be cross-validated.")
        best = grid.iloc[[search.best]]
        choices[kind.where].append(best.assign(r_cross_validated=search.cross_validated))
        study.notes.method(
            f"Of {len(grid)} windows and steps, the one with the highest correlation of the "
            f"transition rate between repeats was found; in {splits} random halvings of the "
            "participants, it was also chosen in one half and scored in the other."
        )
    for where, parts in grids.items():
        description = "The transition rate's r between repeats, for each window and step."
        study.write("windowsearch", parts, description, where)
        description = "The window of highest r, and the r of such a choice in other participants."
        study.write("bestwindow", choices[where], description, where)
        if choices[where]:
            _write_settings(study, where, pd.concat(choices[where]))


def _write_settings(study: Study, where: str, best: pd.DataFrame) -> None:
    """A file for ``--config-file``, free of all that belongs to this dataset or machine."""
    tables = study.settings.model_dump(mode="json", include=_CARRIED_OVER)
    del tables["atlas"]["directory"]
    windows = tables["windows"]
    windows |= {"enabled": True, "search": False}
    for row in best.itertuples():
        windows["per_band"][f"{row.metric}-{row.band}"] = [row.cycles, row.step_cycles]
    text = tomli_w.dumps({FORMAT_KEY: FORMAT_VERSION, **tables})
    study.writer.file(
        ResultName(study.condition, "windowsettings", where, extension=".toml"),
        lambda path: path.write_text(text, encoding="utf-8"),
        study.sidecar("Settings that apply the best windows to another dataset."),
    )


def _try_length(
    study: Study, files: Files, length: int, steps: FloatArray
) -> tuple[pd.DataFrame, FloatArray]:
    """A row for each step, and the transition rates (recordings, steps).

    A step only samples the windows of its length, so one codebook serves all steps.
    """
    cohort = study.cohort
    states = learn_states(study, files, partial(searched_windows.eigenvalues, length=length))
    rates = np.full((len(cohort.recordings), len(steps)), np.nan)
    rows = pd.DataFrame({"step_cycles": steps, "states": np.nan, "occupancy_r": np.nan})
    if states is None:
        return rows, rates
    occupancies = np.full((*rates.shape, states.count), np.nan)
    for index, path in files.items():
        stretches, visited = searched_windows.visits(path, length, len(steps))
        for step, own in enumerate(visited):
            found = state_statistics(states.sequences[index][own], stretches[own], states.count)
            rates[index, step], occupancies[index, step] = found.transition_rate, found.occupancy
    r = mean_pearson(cohort.by_repeat(occupancies.reshape(len(rates), -1)))
    return rows.assign(states=states.count, occupancy_r=mean(r.reshape(len(steps), -1), 1)), rates
