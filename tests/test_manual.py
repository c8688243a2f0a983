"""The manual says what the code does. ``ci/docs`` checks the links within its site."""

import re
import shlex
import tomllib

import pytest

import megrel_bids
from ci.manual.length import count_words
from ci.manual.markdown import DOCS, ROOT, filled
from megrel_bids.cli.compare import build_compare_parser
from megrel_bids.cli.parser import build_parser
from megrel_bids.errors import ExitCode
from megrel_bids.settings.all_settings import Settings

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.rglob("*.md"))]
PARSERS = {"megrel": build_parser, "megrel-compare": build_compare_parser}


def read(page):
    return (DOCS / page).read_text(encoding="utf-8")


def test_every_option_is_in_the_manual():
    manual = read("reference/options.md")
    options = [option for action in build_parser()._actions[1:] for option in action.option_strings]
    assert [option for option in options if f"`{option}" not in manual] == []


def test_the_exit_codes_are_the_commands():
    cells = re.findall(r"^\| ([\d, ]+) \|", read("reference/options.md"), re.MULTILINE)
    assert [int(code) for cell in cells for code in cell.split(",")] == sorted(ExitCode)


def test_every_public_name_is_in_the_python_reference():
    names = re.findall(r"^::: megrel_bids\.(\w+)$", read("reference/python.md"), re.MULTILINE)
    assert {*names, "__version__"} == set(megrel_bids.__all__)


def test_every_command_in_the_manual_parses():
    lines = [line for page in PAGES for line in re.findall(r"^ *megrel.*", read(page), re.M)]
    commands = [
        shlex.split(line, comments=True) for line in lines if re.search('_DIR|BIDS"|--out', line)
    ]
    commands = [words for words in commands if "[options]" not in words]
    assert len(commands) > 15
    for program, *words in commands:
        options = PARSERS[program]().parse(words)
        keys = {setting.partition("=")[0] for setting in getattr(options, "set", ())}
        assert keys <= Settings().flat().keys()


def test_every_setting_that_the_manual_names_exists():
    keys = Settings().flat().keys()
    tables = "|".join({key.partition(".")[0] for key in keys if "." in key})
    named = {
        key
        for page in DOCS.rglob("*.md")
        for key in re.findall(rf"`((?:{tables})\.\w+)", read(page))
    }
    assert len(named) > 5
    assert {key for key in named - keys if not key.endswith((".tsv", ".json"))} == set()


def test_every_link_in_the_manual_leads_to_a_file():
    broken = [
        (page.name, target)
        for page in PAGES
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", read(page))
        if not (page.parent / target).exists()
    ]
    assert broken == []


def test_the_citation_file_is_of_this_release():
    licence = tomllib.loads(read(ROOT / "pyproject.toml"))["project"]["license"]
    lines = read(ROOT / "CITATION.cff").splitlines()
    assert {f"version: {megrel_bids.__version__}", f"license: {licence}"} <= set(lines)


def test_only_generated_tables_are_left_out_of_the_count(tmp_path):
    page = tmp_path / "page.md"
    marked = "<!-- generated: a -->\nold\n<!-- end generated -->\n"
    page.write_text(f"# One\n\n| two | `three` |\n|---|---|\n{marked}four\n{marked}")
    text = filled(page, {"a": "| many more words |\n"})
    assert (count_words(text), text.count("many"), "old" in text) == (4, 2, False)
    with pytest.raises(ValueError, match="has markers for"):
        filled(page, {"b": ""})
