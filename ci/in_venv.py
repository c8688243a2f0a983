#!/usr/bin/env python3
"""Make or update .venv with the pinned versions, then run a command in it.

python3 ci/in_venv.py [--extras test,lint] COMMAND [ARGUMENT...]
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
BIN = VENV / ("Scripts" if os.name == "nt" else "bin")


def install(extra: str) -> None:
    pins = ROOT / "constraints.txt"
    recipe = pins.read_bytes() + (ROOT / "pyproject.toml").read_bytes()
    stamp = VENV / f"installed-{extra}-{hashlib.sha256(recipe).hexdigest()[:12]}"
    if stamp.exists():
        return
    print(f"Installing megrel into {VENV}", file=sys.stderr)
    if not BIN.exists():
        subprocess.run([sys.executable, "-m", "venv", VENV], check=True)
    target = f"{ROOT}[{extra}]" if extra else str(ROOT)
    pip = [BIN / "python", "-m", "pip", "install", "--quiet", "--no-compile"]
    subprocess.run([*pip, "--constraint", pins, "--editable", target], check=True)
    stamp.touch()


def main(words: list[str]) -> int:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("megrel needs Python 3.11 or later.")
    extras = ""
    if words[:1] == ["--extras"]:
        extras, words = words[1], words[2:]
    install(extras)
    environment = os.environ | {"PATH": os.pathsep.join([str(BIN), os.environ.get("PATH", "")])}
    # pip compiled nothing, so with this set every process would spend seconds on its imports.
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return subprocess.run([BIN / words[0], *words[1:]], env=environment).returncode


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
