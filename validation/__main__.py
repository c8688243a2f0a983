"""Test megrel's statistics, and its whole pipeline, on simulations with a known truth."""

import argparse
import importlib
import os
import sys
from pathlib import Path

_STUDIES = (
    "intervals",
    "robust_intervals",
    "false_positives",
    "robust_leakage",
    "planning",
    "recovery",
    "studies",
    "fidelity",
    "symmetric",
    "designs",
    "comparisons",
    "retest",
    "verdicts",
)
# The options that only some studies take.
_TAKEN_BY = {
    "only": ("fidelity", "verdicts"),
    "seed": ("verdicts",),
    "keep": ("verdicts", "designs"),
    "group_only": ("verdicts", "designs"),
}
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


def run_study(name: str, quick: bool, folder: Path | None, **own: object) -> bool:
    """Print a study's tables as Markdown. Return whether it met its requirements."""
    # NumPy must not load before the threads are limited.
    from validation.outcome import markdown

    module = importlib.import_module(f"validation.{name}")
    print(f"## {name}\n\n{module.__doc__}\n", flush=True)
    outcome = module.run(quick, **own)
    for title, table in outcome.tables.items():
        print(f"{title}:\n\n{markdown(table)}\n", flush=True)
    for failure in outcome.failures:
        print(f"FAILED: {failure}", flush=True)
    if folder:
        outcome.cells.to_csv(folder / f"{name}.tsv", sep="\t", index=False, na_rep="n/a")
    return not outcome.failures


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("studies", nargs="*", help=f"any of {', '.join(_STUDIES)}; by default all")
    parser.add_argument("--quick", action="store_true", help="fewer and smaller cohorts")
    parser.add_argument("--output", type=Path, metavar="DIR", help="also write every figure as TSV")
    parser.add_argument(
        "--only",
        action="append",
        default=[],
        metavar="PATTERN",
        help="the recordings of fidelity, as in 'megin_x10_*', or the scenarios of verdicts, with "
        "such names; may be repeated",
    )
    parser.add_argument("--seed", type=int, help="of verdicts, simulate other people")
    parser.add_argument(
        "--keep", type=Path, metavar="DIR", help="of verdicts or designs, keep the results"
    )
    parser.add_argument(
        "--group-only", action="store_true", help="of those, use the kept participants' results"
    )
    options = parser.parse_args(argv)
    if unknown := [name for name in options.studies if name not in _STUDIES]:
        parser.error(f"unknown study {', '.join(unknown)}: choose from {', '.join(_STUDIES)}")
    own = {name: value for name in _TAKEN_BY if (value := getattr(options, name))}
    for name in own:
        if options.studies not in ([study] for study in _TAKEN_BY[name]):
            takers = " or ".join(_TAKEN_BY[name])
            parser.error(f"--{name.replace('_', '-')} goes with the study {takers} alone")
    if options.group_only and not options.keep:
        parser.error("--group-only needs the folder of an earlier run, as --keep")
    if own.get("seed", 0) < 0:
        parser.error("--seed must not be negative")
    if options.output:
        try:
            options.output.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            parser.error(f"cannot create {options.output}: {error.strerror}")
    os.environ.update(dict.fromkeys(_THREAD_VARIABLES, "1"))
    names = options.studies or _STUDIES
    met = [run_study(name, options.quick, options.output, **own) for name in names]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
