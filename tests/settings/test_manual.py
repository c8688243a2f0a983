import re
from pathlib import Path

import pytest

import megrel_bids
from ci.settings_page import PAGE, page_text
from megrel_bids.cli.parser import build_parser
from megrel_bids.settings.all_settings import Settings

PACKAGE = Path(megrel_bids.__file__).parent


def test_the_settings_page_is_current():
    assert PAGE.read_text(encoding="utf-8") == page_text(), "run python -m ci.settings_page"


def test_every_setting_is_read_somewhere():
    files = (path for path in PACKAGE.rglob("*.py") if path.parent.name != "settings")
    words = set(re.findall(r"\w+", " ".join(path.read_text(encoding="utf-8") for path in files)))
    assert [key for key in Settings().flat() if key.rpartition(".")[2] not in words] == []


def test_every_option_is_in_the_manual():
    manual = (PAGE.parent / "usage.md").read_text(encoding="utf-8")
    options = [option for action in build_parser()._actions[1:] for option in action.option_strings]
    assert [option for option in options if f"`{option}" not in manual] == []


def test_every_link_in_the_manual_leads_to_a_file():
    pages = [PAGE.parents[1] / "README.md", *PAGE.parent.rglob("*.md")]
    broken = [
        (page.name, target)
        for page in pages
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", page.read_text(encoding="utf-8"))
        if not (page.parent / target).exists()
    ]
    assert broken == []


def test_the_stored_descriptor_is_the_parsers(capsys):
    with pytest.raises(SystemExit):
        build_parser().parse(["--bids-exec-spec"])
    stored = (PAGE.parents[1] / "bids_app" / "megrel.json").read_text(encoding="utf-8")
    assert stored == capsys.readouterr().out, "run megrel --bids-exec-spec > bids_app/megrel.json"
