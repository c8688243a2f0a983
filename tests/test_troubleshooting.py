"""The manual's page of messages quotes only what the code still says."""

import ast
import re
from pathlib import Path

import megrel_bids

PAGE = Path(__file__).parents[1] / "docs" / "reference" / "messages.md"


def test_each_quoted_fragment_is_in_the_source():
    strings = "\0".join(
        node.value
        for path in Path(megrel_bids.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
    )
    rows = re.findall(r"^\| (.*?) \|", PAGE.read_text(encoding="utf-8"), re.MULTILINE)
    cells = rows[1:]
    quotes = [quote for cell in cells for quote in re.findall("`(.*?)`", cell)]
    fragments = [part.strip() for quote in quotes for part in quote.split("…")]
    assert cells
    assert all(cell.startswith("`") for cell in cells)
    assert [fragment for fragment in fragments if fragment not in strings] == []
