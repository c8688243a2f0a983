"""What a section is made of. Each block has a template of its own name in ``templates/blocks``.

Every string here is plain text, which the templates escape. Files are given relative to the
output folder, so that a page's links survive a move.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import ClassVar, Protocol


class Block(Protocol):
    template: ClassVar[str]


@dataclass(frozen=True)
class Image:
    """A picture as a ``data:`` address, with its size in CSS pixels.

    A `blocky` one has a pixel for each cell, and is enlarged without blurring.
    """

    uri: str
    width: int
    height: int
    blocky: bool = False


@dataclass(frozen=True)
class Legend:
    """A colour bar. Each tick is a place from 0 to 1 and a text."""

    label: str
    colours: Sequence[str]
    ticks: Sequence[tuple[float, str]]


@dataclass(frozen=True)
class Paragraph:
    template: ClassVar[str] = "paragraph"
    text: str


@dataclass(frozen=True)
class Notice:
    """Warnings, or with `severe` the cause of a failure."""

    template: ClassVar[str] = "notice"
    title: str
    items: Sequence[str]
    severe: bool = False


@dataclass(frozen=True)
class Figure:
    template: ClassVar[str] = "figure"
    image: Image
    alt: str
    caption: str
    files: Sequence[str]
    title: str = ""


@dataclass(frozen=True)
class Tile:
    image: Image
    alt: str
    file: str
    note: str = ""


@dataclass(frozen=True)
class Gallery:
    """Small maps on one colour scale, keyed by (row, column) in the order to be shown."""

    template: ClassVar[str] = "gallery"
    tiles: Mapping[tuple[str, str], Tile]
    legend: Legend | None
    caption: str
    title: str = ""

    @property
    def rows(self) -> list[str]:
        return list(dict.fromkeys(row for row, _ in self.tiles))

    @property
    def columns(self) -> list[str]:
        """Those of the fullest row first, so that a gap in another does not change the order."""
        by_row = [[column for r, column in self.tiles if r == row] for row in self.rows]
        return list(dict.fromkeys(chain(*sorted(by_row, key=len, reverse=True))))

    @property
    def files(self) -> list[str]:
        return list(dict.fromkeys(tile.file for tile in self.tiles.values()))


@dataclass(frozen=True)
class Cell:
    """`order` is the number to sort by, `colour` a swatch on the ICC scale, `link` a file."""

    text: str
    order: float | None = None
    colour: str = ""
    link: str = ""


@dataclass(frozen=True)
class Table:
    template: ClassVar[str] = "table"
    header: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    caption: str = ""
    files: Sequence[str] = ()
    title: str = ""
    sortable: bool = True

    def is_numeric(self, column: int) -> bool:
        return any(row[column].order is not None for row in self.rows)


@dataclass(frozen=True)
class Folded:
    """A table that backs a figure, closed until it is asked for."""

    template: ClassVar[str] = "folded"
    table: Table


@dataclass(frozen=True)
class Tabs:
    """Alternatives, of which one shows at a time. A single one shows with no tab."""

    template: ClassVar[str] = "tabs"
    panes: Mapping[str, Sequence[Block]]


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]
    lead: str = ""
    short_title: str = ""
    """For the bar at the top, where `title` is a whole question."""


@dataclass(frozen=True)
class Page:
    """`views` holds the sections of each condition; `shared` follows whichever is shown."""

    title: str
    subtitle: str
    simulated: bool
    views: Mapping[str, Sequence[Section]]
    shared: Sequence[Section] = ()
    results_digest: str = ""
    notices: Sequence[Notice] = ()
    view_label: str = "Condition"


def tabs(panes: Mapping[str, Sequence[Block | None]]) -> list[Block]:
    """The panes that hold something, as a list that is empty if none does."""
    kept = {name: present(*blocks) for name, blocks in panes.items() if present(*blocks)}
    return [Tabs(kept)] if kept else []


def landscape(tiles: Mapping[tuple[str, str], Tile]) -> Mapping[tuple[str, str], Tile]:
    """The tiles with rows and columns swapped, if that makes their gallery shorter."""
    if len({row for row, _ in tiles}) <= len({column for _, column in tiles}):
        return tiles
    return {(column, row): tile for (row, column), tile in tiles.items()}


def with_table(figure: Figure | None, table: Table | None) -> list[Block]:
    """A figure with its numbers folded below it; with no figure, they show."""
    return [figure, Folded(table)] if figure and table else present(figure, table)


def present(*blocks: Block | None) -> list[Block]:
    return [block for block in blocks if block is not None]
