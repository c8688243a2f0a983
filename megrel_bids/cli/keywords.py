"""The command as a Python function."""

import json
from collections.abc import Iterable, Mapping
from os import PathLike
from typing import Any

from megrel_bids.cli.console import console
from megrel_bids.cli.main import run_options
from megrel_bids.cli.parser import build_parser


def run(
    bids_dir: str | PathLike[str],
    output_dir: str | PathLike[str],
    analysis_level: str,
    **options: Any,
) -> None:
    """Run one level, as the ``megrel`` command does.

    Parameters
    ----------
    bids_dir : str or Path
        The BIDS dataset. Nothing is written there.
    output_dir : str or Path
        Where the results go, and where the group level finds those of the participants.
    analysis_level : str
        ``"participant"`` or ``"group"``.
    **options
        The command's options, with underscores: ``preset="garces2016"``, ``participant_label=["01",
        "02"]``, ``overwrite=True``. ``set`` and ``bands`` also take a dict, as in
        ``set={"artifacts.muscle_z": 5}`` and ``bands={"mu": (9, 11)}``. An option that is None or
        False is left out.

    Raises
    ------
    MegrelError
        Wherever the command would exit with a status other than 0, which is its ``exit_code``.
    """
    words = [word for name, value in options.items() for word in _words(name, value)]
    parsed = build_parser().parse([*words, "--", str(bids_dir), str(output_dir), analysis_level])
    with console(parsed.verbose):
        run_options(parsed)


def _words(name: str, value: Any) -> list[str]:
    if value is None or value is False:
        return []
    if value is True:
        return [f"--{name}"]
    if isinstance(value, Mapping):
        spell = (lambda edges: "-".join(map(str, edges))) if name == "bands" else _toml
        value = [f"{key}={spell(item)}" for key, item in value.items()]
    elif isinstance(value, str) or not isinstance(value, Iterable):
        value = [value]
    return [f"--{name}={item}" for item in value]


def _toml(value: Any) -> str:
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False, default=_plain)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)
