"""The package uses only what MNE, mne-bids and pybids promise to keep."""

import ast
from pathlib import Path

import pytest

import megrel_bids

LIBRARIES = ("mne", "mne_bids", "bids")
# The source does not tell whose object an attribute belongs to, so every private one counts, but
# for those of named tuples, os and argparse.
STANDARD = {
    "_asdict",
    "_replace",
    "_exit",
    "_actions",
    "_group_actions",
    "_mutually_exclusive_groups",
}
# These have no underscore, but are not in MNE's reference, or only get round a header's lock.
UNDOCUMENTED = {"apply_trans", "get_ras_to_neuromag_trans", "translation"}
BACK_DOORS = {"__setitem__", "__dict__", "__setstate__"}


def is_private(name):
    return name.startswith("_") and not name.endswith("__")


def own_names(source):
    """The attributes and methods that a module defines."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.FunctionDef):
            yield node.name
        elif isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            yield from [node.attr] * (ast.unparse(node.value) == "self")


def private_uses(source, own=frozenset()):
    """Each line and use. The package's `own` names pass only where no library is named."""
    nodes = list(ast.walk(ast.parse(source)))
    names_library = any(isinstance(node, ast.Name) and node.id in LIBRARIES for node in nodes)
    allowed = STANDARD if names_library else STANDARD | own
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            start = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for parts in ((start + alias.name).split(".") for alias in node.names):
                if parts[0] in LIBRARIES and any(is_private(p) or p in UNDOCUMENTED for p in parts):
                    yield node.lineno, ".".join(parts)
        elif isinstance(node, ast.Attribute):
            owner, name = ast.unparse(node.value), node.attr
            foreign = owner not in ("self", "cls", "super()") and name not in allowed
            undocumented = owner.split(".")[0] in LIBRARIES and name in UNDOCUMENTED
            if undocumented or (foreign and (is_private(name) or name in BACK_DOORS)):
                yield node.lineno, f"{owner}.{name}"
        elif isinstance(node, ast.Call):
            called = ast.unparse(node.func)
            texts = [arg.value for arg in node.args[1:2] if isinstance(arg, ast.Constant)]
            by_name = called in ("getattr", "setattr") and any(map(is_private, texts))
            if by_name or called in ("mne.Info", "Info", "dict.update"):
                yield node.lineno, ast.unparse(node)


def test_no_private_name_is_used():
    root = Path(megrel_bids.__file__).parent
    sources = {path: path.read_text(encoding="utf-8") for path in sorted(root.rglob("*.py"))}
    own = {name for source in sources.values() for name in own_names(source) if is_private(name)}
    found = [
        f"{path.relative_to(root)}:{line}: {name}"
        for path, source in sources.items()
        for line, name in private_uses(source, own)
    ]
    assert not found, "\n".join(found)


@pytest.mark.parametrize(
    "source",
    [
        "from mne._fiff import write",
        "from mne.forward import _create_meg_coils",
        "import mne_bids._fileio",
        "from bids.layout.index import _extract_entities as entities",
        "from mne.transforms import apply_trans",
        "mne.transforms.translation(0, 0, 1)",
        "info._unlock()",
        "self.raw._raw_extras[0]",
        "getattr(raw, '_data')",
        "dict.__setitem__(info, 'sfreq', 1)",
        "mne.Info(info, sfreq=1)",
    ],
)
def test_the_scan_sees(source):
    assert list(private_uses(source))
