import re
from pathlib import Path

from megrel_bids.cli.parser import build_parser

DOCS = Path(__file__).parents[1] / "docs"


def test_every_option_is_in_the_manual():
    manual = (DOCS / "usage.md").read_text(encoding="utf-8")
    options = [option for action in build_parser()._actions[1:] for option in action.option_strings]
    assert [option for option in options if f"`{option}" not in manual] == []


def test_every_link_in_the_manual_leads_to_a_file():
    pages = [DOCS.parent / "README.md", *DOCS.rglob("*.md")]
    broken = [
        (page.name, target)
        for page in pages
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
        if not (page.parent / target).exists()
    ]
    assert broken == []
