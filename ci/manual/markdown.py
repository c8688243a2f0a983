"""Tables in Markdown, and the marked places where the manual's pages take them."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
DOCS = ROOT / "docs"
GENERATED = re.compile(r"(<!-- generated: ([a-z ]+) -->\n).*?(<!-- end generated -->)", re.DOTALL)


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(row)} |" for row in (header, *rows)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]]) + "\n"


def filled(page: Path, blocks: Mapping[str, str]) -> str:
    """The page's text with each of `blocks` between the markers of its name."""
    text = page.read_text(encoding="utf-8")
    if (marked := {found[2] for found in GENERATED.finditer(text)}) != set(blocks):
        raise ValueError(f"{page} has markers for {sorted(marked)}, not for {sorted(blocks)}")
    return GENERATED.sub(lambda found: f"{found[1]}\n{blocks[found[2]]}\n{found[3]}", text)
