"""Time megrel against its peers on the same input and one thread, and at scale."""

import argparse
import os
import pkgutil
import sys
from pathlib import Path

from benchmarks import cases, earlier, machine


def parse_arguments() -> argparse.Namespace:
    known = [module.name for module in pkgutil.iter_modules(cases.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(known)}; by default all")
    parser.add_argument(
        "--runs",
        type=int,
        metavar="N",
        help="time everything N times; by default 5, but no run starts after two minutes' worth",
    )
    parser.add_argument(
        "--avx2", action="store_true", help="keep numba, OpenBLAS and NumPy to AVX2, on both sides"
    )
    parser.add_argument(
        "--against",
        metavar="REVISION",
        help="for the cases named earlier_*: the commit to compare with, in place of their own",
    )
    parser.add_argument(
        "--checkout",
        type=Path,
        action="append",
        default=[],
        metavar="DIR",
        help="a ready checkout, used if a case needs its commit; may be repeated",
    )
    arguments = parser.parse_args()
    arguments.cases = arguments.cases or known
    if unknown := [name for name in arguments.cases if name not in known]:
        parser.error(f"unknown case {', '.join(unknown)}: choose from {', '.join(known)}")
    if arguments.runs is not None and arguments.runs < 1:
        parser.error("--runs must be 1 or more")
    if arguments.avx2 and "avx2" not in machine.host_features():
        parser.error("--avx2 needs a processor that has AVX2")
    try:
        earlier.choose(arguments.against, arguments.checkout)
    except earlier.GitError as error:
        parser.error(str(error))
    return arguments


def main() -> int:
    arguments = parse_arguments()
    os.environ.update(machine.ONE_THREAD | (machine.avx2_alone() if arguments.avx2 else {}))
    # NumPy and numba read those variables as they load.
    from benchmarks.running import run_case

    print(machine.description(), end="\n\n", flush=True)
    passed = [run_case(name, arguments.runs) for name in arguments.cases]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
