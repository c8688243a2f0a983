"""One spelling for names that differ only in case, spacing or Unicode form."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import get_args

from megrel_bids.derivatives.names import HELMET, SENSORS
from megrel_bids.derivatives.tsv import MISSING
from megrel_bids.errors import MegrelError
from megrel_bids.features.registry import MEASURES, METRICS, TABLES
from megrel_bids.notes import Notes
from megrel_bids.settings.measure_settings import STANDARD_BANDS, Threshold
from megrel_bids.wording import listed

# Analyses look for these, so they get our spelling even where every file has another.
_OURS = {
    "place": (SENSORS, HELMET, "space-fsaverage", "space-MNI152"),
    "suffix": ("relmat", "psd", "map", *TABLES),
    "hemisphere": ("L", "R"),
    "metric": tuple(METRICS),
    "threshold": get_args(Threshold),
    "node": (MISSING,),
    "measure": tuple(MEASURES),
}
_USUAL_BANDS: dict[str, tuple[str, ...]] = {"band": tuple(STANDARD_BANDS)}
# These win only where the files disagree.
_PREFERRED = _USUAL_BANDS | {"task": ("rest",), "place": ("atlas-DK", "atlas-AAL")}

Names = tuple[str, ...]


@lru_cache(maxsize=2**16)
def tidy(name: str) -> str:
    """Without the differences that no reader can see."""
    visible = "".join(sign for sign in name if unicodedata.category(sign) != "Cf")
    return " ".join(unicodedata.normalize("NFC", visible).split())


@lru_cache(maxsize=2**16)
def folded(name: str) -> str:
    """What all spellings of a name share."""
    plain = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", tidy(name)).casefold())
    is_dash = (sign == "−" or unicodedata.category(sign) == "Pd" for sign in plain)
    signs = ("-" if dash else sign for sign, dash in zip(plain, is_dash, strict=True))
    return "".join("".join(signs).split())


@dataclass(frozen=True)
class Listing:
    """The rows of names that `files` files hold, such as `origin`. No two rows are one thing."""

    rows: Sequence[Names]
    origin: str
    files: int = 1


class Spellings:
    """Gives each name the commonest of its spellings in the files that first had it.

    Spellings that tell two rows of one file apart stay two names, as Glasser's areas 7PL and 7Pl
    must. Nodes are told apart by place as well.
    """

    def __init__(self, notes: Notes) -> None:
        self._notes = notes
        self._chosen: dict[tuple[str, str], str] = {}
        self._merged: set[tuple[str, str]] = set()
        self._apart: set[tuple[str, str]] = set()

    def settle(
        self, columns: Sequence[str], listings: Sequence[Listing], where: str = ""
    ) -> list[dict[str, str]]:
        """For each column, the names in `listings` that are to be replaced, and by what."""
        counts: list[Counter[str]] = [Counter() for _ in columns]
        for listing in listings:
            for count, names in zip(counts, zip(*listing.rows, strict=True), strict=False):
                count.update({name: n * listing.files for name, n in Counter(names).items()})
        scopes = [f"node in {where}" if column == "node" else column for column in columns]
        if any(len(set(map(folded, count))) < len(count) for count in counts):
            for listing in listings:
                self._find_pairs(scopes, listing)
        return [self._choose(scope, count) for scope, count in zip(scopes, counts, strict=True)]

    def _find_pairs(self, scopes: list[str], listing: Listing) -> None:
        first: dict[Names, Names] = {}
        for row in listing.rows:
            other = first.setdefault(tuple(map(folded, row)), row)
            for scope, one, two in zip(scopes, other, row, strict=True):
                if tidy(one) != tidy(two) and not _known(scope, one, _OURS, _USUAL_BANDS):
                    self._keep_apart(scope, one, two, listing.origin)

    def _keep_apart(self, scope: str, one: str, two: str, origin: str) -> None:
        key, pair = (scope, folded(one)), f"{one[:80]!r} and {two[:80]!r}"
        if key in self._merged:
            raise MegrelError(
                f"{origin} has both {pair} as a {scope}, but other tables spell one {scope} in "
                "several such ways. Spell each name alike in every file."
            )
        if key not in self._apart and not scope.startswith("node"):
            self._notes.warn(f"{pair} were each kept as a {scope} of its own: {origin} has both.")
        self._apart.add(key)

    def _choose(self, scope: str, counts: Counter[str]) -> dict[str, str]:
        alike = defaultdict(list)
        for name, _ in counts.most_common():
            alike[scope, folded(name)].append(name)
        changes: dict[str, str] = {}
        for key, names in alike.items():
            if key in self._apart:
                changes |= {name: tidy(name) for name in names if tidy(name) != name}
                continue
            best = _known(scope, names[0], _OURS, _PREFERRED if names[1:] else {})
            chosen = self._chosen.setdefault(
                key, best or (tidy(names[0]) if names[1:] else names[0])
            )
            changes |= {name: chosen for name in names if name != chosen}
            if any(tidy(name) != tidy(chosen) for name in names):
                self._merged.add(key)
        if changes:
            told = [_told(old[:80], new[:80]) for old, new in sorted(changes.items())]
            self._notes.warn(
                "Names that differ only in case, spacing or Unicode form were read as one "
                f"{scope}: {listed(told, 5)}."
            )
        return changes


def _told(old: str, new: str) -> str:
    """Escapes show a difference that cannot be seen."""
    return f"{old!a} as {new!r}" if tidy(old) == new else f"{old!r} as {new!r}"


def _known(scope: str, name: str, *vocabularies: dict[str, tuple[str, ...]]) -> str:
    words = (word for each in vocabularies for word in each.get(scope.partition(" in ")[0], ()))
    return next((word for word in words if folded(word) == folded(name)), "")
