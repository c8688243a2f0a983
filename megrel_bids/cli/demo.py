"""The ``megrel-demo`` command."""

import argparse
from pathlib import Path

from megrel_bids.cli.main import run_command, run_options
from megrel_bids.cli.parser import Parser, build_parser, positive_integer
from megrel_bids.notes import logger

# Even with two artefacts, this leaves the 60 s of epochs under which estimates count as noisy.
_SECONDS = 75
# To save time and disk. No band reaches over 45 Hz, and links of sensors are mostly leakage.
_SETTINGS = ("filter.low_pass=48", "filter.sampling_rate=125", 'connectivity.spaces=["source"]')
# Under this many seconds, one artefact can leave too few epochs of the usual length.
_SHORT_SECONDS = 40


def main(argv: list[str] | None = None) -> int:
    parser = Parser(
        "megrel-demo", "Simulate a test-retest MEG cohort, and run both levels of megrel on it."
    )
    add = parser.add_argument
    add("folder", metavar="DIR", type=Path, help="gets bids/ and derivatives/")
    add("--participants", metavar="N", type=positive_integer, default=10, help="default: 10")
    add("--sessions", metavar="K", type=positive_integer, default=2, help="default: 2")
    length = f"of each recording; default: {_SECONDS}"
    add("--seconds", metavar="S", type=float, default=_SECONDS, help=length)
    add("--simulate-only", action="store_true", help="write the dataset, and stop")
    add("--verbose", action="store_true", help="show the whole log")
    return run_command(parser, argv, _demonstrate)


def _demonstrate(options: argparse.Namespace) -> None:
    from megrel_bids.simulation.demo_cohort import demo_design, planted_in_words
    from megrel_bids.workflows.simulate import simulate

    bids_dir, output_dir = (options.folder.absolute() / name for name in ("bids", "derivatives"))
    logger.info("This demo runs on SIMULATED data: its numbers say nothing about real brains.")
    simulate(bids_dir, demo_design(options.participants, options.sessions, options.seconds))
    if options.simulate_only:
        print(bids_dir)
        return
    # The simulator's datasets are known to be valid.
    participant = ["participant", "--clean-workdir", "--skip-bids-validation"]
    participant += [word for setting in _SETTINGS for word in ("--set", setting)]
    if options.seconds < _SHORT_SECONDS:
        logger.warning("The recordings are so short that the demo uses epochs of 1 s.")
        participant += ["--epoch-seconds", "1"]
    for words in (participant, ["group"]):
        run_options(build_parser().parse([str(bids_dir), str(output_dir), *words]))
    for line in planted_in_words():
        logger.info("%s", line)
    logger.info("The whole truth is in bids/sourcedata/truth. The report on the simulated cohort:")
    print(output_dir / "group.html")
