"""The ``megrel-compare`` command."""

import argparse
from pathlib import Path

from megrel_bids.cli.main import run_command
from megrel_bids.cli.parser import Parser, add_icc_form, add_repeats


def build_compare_parser() -> Parser:
    parser = Parser(
        "megrel-compare",
        "Say which of several output folders, made from the same recordings, is more reliable.",
        "megrel-compare FOLDER FOLDER [FOLDER ...] --out DIR [options]",
    )
    add = parser.add_argument
    add("folders", metavar="FOLDER", nargs="+", type=Path, help="participant-level results")
    add("--out", metavar="DIR", type=Path, required=True, help="gets the table and the page")
    add_repeats(add)
    add_icc_form(add)
    add("--verbose", action="store_true", help="show the whole log")
    return parser


def main(argv: list[str] | None = None) -> int:
    return run_command(build_compare_parser(), argv, _compare)


def _compare(options: argparse.Namespace) -> None:
    from megrel_bids.workflows.compare.comparing import compare_folders

    print(compare_folders(options.folders, options.out, options.repeats, options.icc_form))
