"""What is amiss in a dataset, told once for each kind."""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from megrel_bids.wording import listed

_MOST_NAMES_LISTED = 3
# What differs between two messages of one kind: a quotation, or words that name or count.
_PARTICULAR = re.compile(r"""'[^']*'(?!\w)|"[^"]*"|\S*(?:sub-|[0-9])\S*""")


@dataclass(frozen=True)
class Problem:
    """Something amiss, and what will be done about it.

    Attributes
    ----------
    about : str
        A recording's stem, or ``sub-<label>``.
    is_fatal : bool
        Whether that recording will fail.
    """

    about: str
    message: str
    is_fatal: bool = False


def message_kind(message: str) -> str:
    """A message without the names and numbers of its own case, but with the type of its file."""

    def general(word: re.Match[str]) -> str:
        table = re.search(r"_[A-Za-z0-9]+\.(json|tsv)", word[0])
        return table[0] if table else "#"

    return re.sub(r"#( (and )?#)+( more)?", "#", _PARTICULAR.sub(general, message))


def describe(problems: Iterable[Problem]) -> list[str]:
    """A line for each kind, with whom it concerns and how many; the fatal ones come last."""
    by_kind = defaultdict(list)
    for problem in sorted(problems, key=lambda problem: problem.is_fatal):
        by_kind[problem.is_fatal, message_kind(problem.message)].append(problem)
    lines = []
    for (is_fatal, _), alike in by_kind.items():
        names = list(dict.fromkeys(problem.about for problem in alike))
        who = listed(names, _MOST_NAMES_LISTED)
        if len(names) > 1:
            who = f"{len(names)} {'recordings' if '_' in names[0] else 'participants'} ({who})"
        others = len({problem.message for problem in alike}) - 1
        more = f" ({others} more like this.)" if others else ""
        lines.append(f"{who}{' will fail' if is_fatal else ''}: {alike[0].message}{more}")
    return lines
