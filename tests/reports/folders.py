"""Output folders to draw pages from, and a way to read the pages back."""

import base64
import io
import json
from html.parser import HTMLParser

import numpy as np
import PIL.Image

from megrel_bids.dataset.selection import Selection
from megrel_bids.derivatives.names import ResultName
from megrel_bids.notes import Notes
from megrel_bids.settings.all_settings import Settings
from megrel_bids.workflows.group.group_level import run_group
from tests.reliability.fake_results import MAGNETOMETERS, write_results

HOSTILE = '<img src=x onerror="document.title=1"><b>$\\frac$ & co'
SMALL = {"regions": 8, "sensors": 0, "metrics": ("plv", "pli"), "bands": ("alpha",), "lengths": ()}


def analyse(root, **reliability):
    settings = Settings(reliability={"bootstraps": 100, "permutations": 99, **reliability})
    run_group(root / "no-bids", root, settings, Selection(), Notes())
    return root


def small_cohort(root, participants=12, **changes):
    write_results(root, participants, **(SMALL | changes))
    return root


def json_path(root, stem, suffix):
    return ResultName(stem, suffix, extension=".json").path(root)


def write_json(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(content), encoding="utf-8")


def update_json(path, **changes):
    write_json(path, json.loads(path.read_text(encoding="utf-8")) | changes)


def rename_node(root, old, new):
    """In every participant's tables. `new` must need no quoting."""
    for path in root.glob("sub-*/**/*.tsv"):
        path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def diagnostics(nodes):
    """What cleaning and coregistration leave for the page, with every optional part."""
    rng = np.random.default_rng(0)
    sphere = rng.standard_normal((300, 3))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    helmet = sphere[sphere[:, 2] > 0][: len(MAGNETOMETERS)]
    frequencies = np.arange(0, 60, 0.5)
    spectra = {
        stage: {"Frequencies": list(frequencies), "Power": list(size / (1 + frequencies))}
        for stage, size in (("Before", 1e-24), ("After", 1e-26), ("EmptyRoom", 1e-28))
    }
    x, y, _ = helmet.T.tolist()
    blink = {"Kind": "ocular", "Criterion": "EOG correlation", "Score": 0.9, "Topography": y}
    return {
        "Cleaning": {
            "DurationSeconds": 300,
            "Passband": [1, 45],
            "Spectra": {"mag": {"Units": "T²/Hz", **spectra}},
            "Layout": {"Names": MAGNETOMETERS, "Types": ["mag"] * len(x), "X": x, "Y": y},
            "Components": [blink],
            "Rejected": [{"Onset": 20, "Duration": 8, "Cause": "muscle"}],
            "HeadMovement": {"Times": list(range(300)), "DistanceMm": list(np.linspace(0, 7, 300))},
        },
        "Coregistration": {
            "Scalp": (90 * sphere).tolist(),
            "HeadPoints": (91 * helmet[:40]).tolist(),
            "DroppedPoints": [[400, 0, 0]],
            "Fiducials": [[-90, 0, 0], [0, 90, 0], [90, 0, 0]],
            "Sensors": (120 * helmet).tolist(),
        },
        "Nodes": {"atlas-DK": dict(zip(nodes, (50 * sphere).tolist(), strict=False))},
    }


class Parsed(HTMLParser):
    """A page's visible text, and its tags with their attributes."""

    def __init__(self, path):
        super().__init__()
        self.tags, self._texts = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = " ".join("".join(self._texts).split())

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        if tag in ("td", "th", "li"):
            self._texts.append(" ")

    def handle_data(self, data):
        if self.cdata_elem is None:
            self._texts.append(data)

    def values(self, tag, attribute):
        return [found[attribute] for name, found in self.tags if name == tag and attribute in found]

    @property
    def sections(self):
        return self.values("section", "id")


def content(image):
    return base64.b64decode(image.uri.partition(",")[2])


def colours(image):
    """A map's pixels as ``#rrggbb``."""
    rgb = np.array(PIL.Image.open(io.BytesIO(content(image))).convert("RGB")).astype(int)
    return np.char.mod("#%06x", rgb @ [1 << 16, 1 << 8, 1])
