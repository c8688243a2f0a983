"""The options of ``megrel``. Nothing heavy is imported here, so that ``--help`` is quick."""

import argparse
import json
from pathlib import Path
from typing import Any, NoReturn

from megrel_bids.cli.descriptor import describe_command
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.features.registry import METRICS
from megrel_bids.settings.preset_files import preset_files
from megrel_bids.version import __version__

LEVELS = ("participant", "group")
_MANY: dict[str, Any] = {"nargs": "+", "action": "extend", "default": []}


class Parser(argparse.ArgumentParser):
    """Takes each long option with hyphens or underscores, and raises instead of exiting."""

    def __init__(self, prog: str, description: str, usage: str | None = None) -> None:
        super().__init__(prog, usage, description, allow_abbrev=False)

    def parse(self, words: list[str]) -> argparse.Namespace:
        spellings = {o.replace("_", "-"): o for a in self._actions for o in a.option_strings}
        respelled = []
        for word in words:
            option, equals, value = word.partition("=")
            known = spellings.get(option.replace("_", "-"))
            respelled.append(known + equals + value if known else word)
        return self.parse_args(respelled)

    def error(self, message: str) -> NoReturn:
        raise MegrelError(f"{message}. See {self.prog} --help.", ExitCode.USAGE)


class _PrintDescriptor(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        print(json.dumps(describe_command(parser), indent=2))
        parser.exit()


def positive_integer(text: str) -> int:
    if not text.isascii() or not text.isdigit() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _not_empty(text: str) -> str:
    # An unset shell variable must not start a cohort on the login node.
    if not text:
        raise argparse.ArgumentTypeError("it is empty")
    return text


def _level(text: str) -> str:
    if text not in LEVELS:
        raise MegrelError(
            f"There is no level {text!r}. Choose {' or '.join(LEVELS)}.", ExitCode.UNKNOWN_LEVEL
        )
    return text


def build_parser() -> Parser:
    parser = Parser(
        "megrel",
        "Test-retest reliability of resting-state MEG power, connectivity and graph measures.",
        "megrel BIDS_DIR OUTPUT_DIR {participant,group} [options]",
    )
    add = parser.add_argument
    add("bids_dir", metavar="BIDS_DIR", type=Path, help="the BIDS dataset, which is only read")
    add("output_dir", metavar="OUTPUT_DIR", type=Path, help="the folder for the results")
    add(
        "analysis_level",
        type=_level,
        choices=LEVELS,
        help="participant measures each recording; group says how reliable the measures are",
    )
    _add_selection(parser.add_argument_group("which recordings").add_argument)
    _add_settings(parser.add_argument_group("what to compute").add_argument)
    where = parser.add_argument_group("where to compute")
    _add_resources(where.add_argument)
    _add_clusters(where.add_mutually_exclusive_group().add_argument)
    _add_behaviour(parser.add_argument_group("how to run").add_argument)
    add(
        "--version",
        action="version",
        version=f"megrel {__version__}",
        help="print the version and exit",
    )
    add(
        "--bids-exec-spec",
        action=_PrintDescriptor,
        nargs=0,
        default=argparse.SUPPRESS,
        help="print the Boutiques descriptor and exit",
    )
    return parser


def _add_selection(add: Any) -> None:
    for option, what in (
        ("--participant-label", "participants, with or without sub-"),
        ("--session-label", "sessions, with or without ses-"),
        ("--task-id", "tasks (default: all that speak of rest), with or without task-"),
    ):
        add(option, metavar="LABEL", help=f"{what}; or a text file of them", **_MANY)
    add(
        "--bids-filter-file",
        metavar="FILE",
        type=Path,
        help="pybids queries as JSON, under the keys meg and t1w",
    )
    add_repeats(add)


def add_repeats(add: Any) -> None:
    add(
        "--repeats",
        choices=("auto", "session", "run", "task", "acq", "split"),
        help="what counts as a repeat (default: auto); split takes each recording's two halves",
    )


def add_icc_form(add: Any) -> None:
    add(
        "--icc-form",
        choices=("1,1", "2,1", "3,1"),
        metavar="1,1|2,1|3,1",
        help="Shrout and Fleiss's ICC: one-way, absolute agreement, or consistency",
    )


def _add_settings(add: Any) -> None:
    add("--preset", choices=tuple(preset_files()), help="a study's methods (default: standard)")
    add("--config-file", metavar="FILE", type=Path, help="settings as TOML, over the preset")
    add("--set", metavar="KEY=VALUE", help="any setting, as TOML, over the file", **_MANY)
    add("--metrics", metavar="M", help=f"any of {' '.join(METRICS)}", **_MANY)
    add(
        "--bands",
        metavar="NAME[=LO-HI]",
        help="as in alpha mu=9-11 (Hz); relative power is a share of the bands chosen",
        **_MANY,
    )
    add("--epoch-seconds", metavar="S", type=float, help="length of an epoch; 0 is continuous")
    add("--min-epochs", metavar="N", type=int, help="a recording with fewer clean epochs fails")
    add(
        "--atlas",
        metavar="NAME|FILE",
        help="DK, AAL, Brainnetome, Schaefer100 to Schaefer1000 (add x17 for 17 networks), or a "
        "file: MNI label volume, annotation or TSV of coordinates",
    )
    add(
        "--atlas-dir", metavar="DIR", type=Path, help="your own download of Brainnetome or Schaefer"
    )
    add(
        "--anatomy",
        choices=("auto", "freesurfer", "t1w", "template", "none"),
        help="auto takes the best that each participant has; none gives sensor space only",
    )
    add("--fs-subjects-dir", metavar="DIR", type=Path, help="FreeSurfer's subjects folder")
    add("--trans-dir", metavar="DIR", type=Path, help="your own coregistrations, as -trans.fif")
    add(
        "--save-sources",
        action="store_true",
        help="also write the transform, forward model, filters and regions' time courses for MNE",
    )
    add_icc_form(add)
    add("--random-seed", metavar="N", type=int, help="the seed of every random step")


def _add_resources(add: Any) -> None:
    add(
        "--nprocs",
        "--n_cpus",
        metavar="N",
        type=positive_integer,
        help="cores for the whole run (default: all that it may use)",
    )
    add(
        "--mem-mb",
        metavar="N",
        type=positive_integer,
        help="memory for the whole run (default: what is free)",
    )
    add(
        "--work-dir",
        metavar="DIR",
        type=Path,
        help="the cache, which can be deleted between runs (default: OUTPUT_DIR/.work)",
    )


def _add_clusters(add: Any) -> None:
    add(
        "--dask-scheduler",
        metavar="ADDRESS|FILE",
        type=_not_empty,
        help="run the recordings on the workers of this Dask scheduler",
    )
    add(
        "--cluster",
        choices=("slurm",),
        help="run the recordings on --nprocs workers (default: 16) that are submitted as jobs",
    )


def _add_behaviour(add: Any) -> None:
    for options, text in (
        (["--clean-workdir"], "delete the selected recordings' cache before and after the run"),
        (["--overwrite"], "replace results that were made with other settings"),
        (
            ["--dry-run"],
            "print each recording's repeat, empty room and anatomy; open none and write nothing",
        ),
        (["--skip-bids-validation", "--skip_bids_validator"], "do not run the BIDS validator"),
        (["--reports-only"], "rebuild the pages from the results"),
        (["--stop-on-first-crash"], "stop when a recording fails (default: finish the others)"),
        (["--verbose"], "show the whole log"),
    ):
        add(*options, action="store_true", help=text)
