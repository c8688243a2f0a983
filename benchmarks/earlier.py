"""An earlier commit of megrel, to time in the same run and with the same libraries."""

import subprocess
from collections.abc import Sequence
from pathlib import Path

THIS_TREE = Path(__file__).resolve().parents[1]

_against: str | None = None
_ready: dict[str, Path] = {}


class GitError(RuntimeError):
    pass


def git(*words: object, folder: Path = THIS_TREE) -> str:
    command = ["git", "-C", *map(str, (folder, *words))]
    try:
        done = subprocess.run(command, capture_output=True, text=True)
    except FileNotFoundError as error:
        raise GitError("git is not installed") from error
    if done.returncode:
        raise GitError(f"{' '.join(command)}: {done.stderr.strip()}")
    return done.stdout.strip()


def choose(against: str | None, checkouts: Sequence[Path]) -> None:
    """Take the runner's options: a commit in place of the cases' own, and ready checkouts."""
    global _against
    _against = _commit(against) if against else None
    for folder in checkouts:
        if not (folder / "megrel_bids").is_dir():
            raise GitError(f"{folder} is not the root of a checkout of megrel")
        if git("status", "--porcelain", "megrel_bids", folder=folder):
            raise GitError(f"{folder} has changes that are not committed")
        _ready[git("rev-parse", "HEAD", folder=folder)] = folder.resolve()


def earlier_tree(revision: str, scratch: Path) -> tuple[str, Path]:
    """A commit's short name and a folder with its package, made in `scratch` if none is ready."""
    commit = _against or _commit(revision)
    if commit in _ready:
        return commit[:7], _ready[commit]
    tree, archive = scratch / commit, scratch / f"{commit}.tar"
    tree.mkdir()
    git("archive", "--output", archive, commit, "megrel_bids")
    subprocess.run(["tar", "-xf", archive, "-C", tree], check=True)
    return commit[:7], tree


def _commit(revision: str) -> str:
    try:
        return git("rev-parse", "--verify", f"{revision}^{{commit}}")
    except GitError as error:
        raise GitError(f"No commit {revision} here. Is the clone shallow? {error}") from error
