"""The mathematics and the public interface describe their parameters in NumPy's style."""

import ast
import re
from pathlib import Path

import pytest

import megrel_bids

PACKAGE = Path(megrel_bids.__file__).parent
MODULES = sorted(
    path
    for pattern in (
        "signals/*.py",
        "**/maths/*.py",
        "cli/keywords.py",
        "workflows/feature_table.py",
        "errors.py",
    )
    for path in PACKAGE.glob(pattern)
)


def public_signatures(body, prefix=""):
    """Each name with its arguments and docstring. A class's docstring describes its __init__."""
    for node in body:
        if not isinstance(node, ast.FunctionDef | ast.ClassDef) or node.name.startswith("_"):
            continue
        function = node
        if isinstance(node, ast.ClassDef):
            yield from public_signatures(node.body, f"{node.name}.")
            function = next((n for n in node.body if getattr(n, "name", "") == "__init__"), None)
        if function:
            names = [each.arg for each in ast.walk(function.args) if isinstance(each, ast.arg)]
            yield prefix + node.name, set(names) - {"self", "cls"}, ast.get_docstring(node) or ""


def described(docstring):
    section = re.search(r"^Parameters\n-+\n(.*?)(?=^\w+\n-+$|\Z)", docstring, re.M | re.S)
    entries = re.findall(r"^[^\s:][^:\n]*", section[1], re.M) if section else []
    return [name.strip(" *") for entry in entries for name in entry.split(",")]


@pytest.mark.parametrize("path", MODULES, ids=lambda path: str(path.relative_to(PACKAGE)))
def test_each_parameter_is_described_once_and_no_other(path):
    signatures = list(public_signatures(ast.parse(path.read_text(encoding="utf-8")).body))
    assert {name: sorted(described(docstring)) for name, _, docstring in signatures} == {
        name: sorted(arguments) for name, arguments, _ in signatures
    }


def test_the_public_interface_is_among_those_modules():
    public = [getattr(megrel_bids, name) for name in megrel_bids.__all__ if name != "__version__"]
    homes = {PACKAGE.parent / f"{each.__module__.replace('.', '/')}.py" for each in public}
    assert homes <= set(MODULES)
