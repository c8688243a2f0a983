"""The ``megrel-demo`` command."""

import argparse
from pathlib import Path

from megrel_bids.cli.main import run_command, run_options
from megrel_bids.cli.parser import Parser, build_parser, positive_integer
from megrel_bids.notes import logger

# Whole epochs, and no shorter than the delta band's envelope filter needs. Halves add a point.
_LENGTHS = (32,)
# Few enough that the presets which reject blinks keep most of a short recording.
_BLINKS_PER_MINUTE = 4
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
    add("--seconds", metavar="S", type=float, default=120, help="of each recording; default: 120")
    add("--simulate-only", action="store_true", help="write the dataset, and stop")
    add("--verbose", action="store_true", help="show the whole log")
    return run_command(parser, argv, _demonstrate)


def _demonstrate(options: argparse.Namespace) -> None:
    from megrel_bids.simulation.design import Artifacts, CohortDesign
    from megrel_bids.workflows.simulate import simulate

    bids_dir, output_dir = (options.folder.absolute() / name for name in ("bids", "derivatives"))
    logger.info("This demo runs on SIMULATED data: its numbers say nothing about real brains.")
    # An empty room shorter than its recording would understate the floor of power.
    size = (options.participants, options.sessions, options.seconds)
    artifacts = Artifacts(blinks_per_minute=_BLINKS_PER_MINUTE)
    simulate(bids_dir, CohortDesign(*size, empty_room_seconds=options.seconds, artifacts=artifacts))
    if options.simulate_only:
        print(bids_dir)
        return
    lengths = [seconds for seconds in _LENGTHS if seconds < options.seconds]
    participant = ["participant", "--clean-workdir", "--set", f"controls.lengths={lengths}"]
    if options.seconds < _SHORT_SECONDS:
        logger.warning("The recordings are so short that the demo uses epochs of 1 s.")
        participant += ["--epoch-seconds", "1"]
    for words in (participant, ["group"]):
        run_options(build_parser().parse([str(bids_dir), str(output_dir), *words]))
    logger.info("The planted truth is beside the data. The report on the simulated cohort:")
    print(output_dir / "group.html")
