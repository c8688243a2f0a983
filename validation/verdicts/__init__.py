"""How often each sentence of the group page is printed when it is false, and when it is true.

Both levels run on pools of people who each have a head, a spectrum and a log-normal power of their
own, under magnetometers with no Maxwell filter. In the scenarios `own`, `shared` and `none`, named
for their empty rooms, nothing is coupled. In `bursts` lone sources wax and wane, `coupled` has a
phase link and an envelope link, and `silent` has no brain. In cohorts of strangers, each visit is
that of a person drawn at random, so nothing is reliable. A scenario's cohorts share most of their
people, and their measures move together: the counts cannot tell a rate of 2% from one of 10%.

A false sentence may be printed in at most 5% of its chances, in each scenario and place, and for
each measure; one that has a single chance in each place, over all scenarios. A test at the 5% level
may reach the 99th percentile of its count. A planted link must be named, and a brain's power and
spectrum called above the floor, in 80%. "The rooms are reliable" is counted only without ICA, since
a room that passes through a person's own ICA truly is reliable.

The rules and the verdicts were developed on seeds 0 to 6, so only later seeds are a fair test.
"""

import shutil
import sys
import tempfile
import time
from fnmatch import fnmatchcase
from pathlib import Path

import pandas as pd

from megrel_bids.errors import MegrelError
from validation.outcome import Outcome
from validation.verdicts.choices import read_choices
from validation.verdicts.pool import analyse_cohort, analyse_pool, draws, require_pool
from validation.verdicts.rules import failures, summarise
from validation.verdicts.scenarios import QUICK, SCENARIOS, Scenario
from validation.verdicts.sentences import read_cohort


def _try_scenario(folder: Path, scenario: Scenario, seed: int, group_only: bool) -> pd.DataFrame:
    design, start, parts = scenario.design(seed), time.process_time(), []
    (require_pool if group_only else analyse_pool)(folder, scenario, design)
    middle = time.process_time()
    for draw in draws(scenario, design.seed):
        output = analyse_cohort(folder, design, draw)
        choices = pd.DataFrame(read_choices(output, scenario, draw.strangers))
        said = pd.concat([read_cohort(output, scenario, draw.strangers), choices])
        for participant in list(output.glob("sub-*")):
            shutil.rmtree(participant)
        name = "strangers" if draw.strangers else scenario.name
        parts.append(said.assign(scenario=name, pool=scenario.name, cohort=draw.name))
    costs = f"{middle - start:.0f} s for the pool, {time.process_time() - middle:.0f} s for cohorts"
    print(f"{scenario.name}: {costs}", file=sys.stderr, flush=True)
    return pd.concat(parts, ignore_index=True)


def run(
    quick: bool,
    only: tuple[str, ...] = (),
    seed: int = 0,
    keep: Path | None = None,
    group_only: bool = False,
) -> Outcome:
    """Run the scenarios that match a pattern in `only`. Quick cohorts are too small to judge."""
    patterns = only or (QUICK if quick else ("*",))
    scenarios = [
        each.quick() if quick else each
        for name, each in SCENARIOS.items()
        if any(fnmatchcase(name, pattern) for pattern in patterns)
    ]
    if not scenarios:
        return Outcome(pd.DataFrame(), {}, [f"No scenario matches: {', '.join(SCENARIOS)}."])
    with tempfile.TemporaryDirectory() as scratch:
        root = (keep or Path(scratch)) / f"verdicts-{'quick-' * quick}seed{seed}"
        try:
            parts = [_try_scenario(root / each.name, each, seed, group_only) for each in scenarios]
        except MegrelError as error:
            return Outcome(pd.DataFrame(), {}, [str(error)])
    cells = pd.concat(parts, ignore_index=True)
    return Outcome(cells, summarise(cells), [] if quick else failures(cells))
