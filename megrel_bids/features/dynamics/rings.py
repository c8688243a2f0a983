"""A few networks on a ring, coloured by the strength within each and between each two."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from xml.sax.saxutils import escape

import numpy as np

from megrel_bids.arrays import FloatArray
from megrel_bids.reports.blocks import Image
from megrel_bids.reports.figures.axes import shorten
from megrel_bids.reports.figures.colours import INK, SOFT, Scale
from megrel_bids.reports.figures.raster import data_uri

_WIDTH, _HEIGHT, _RADIUS = 140, 124, 38


def ring_image(names: Sequence[str], strengths: FloatArray, scale: Scale) -> Image:
    """`strengths` is symmetric (n, n). A page holds hundreds of these, so they are plain SVG."""
    angles = 2 * np.pi * np.arange(len(names)) / len(names)
    directions = np.column_stack([np.sin(angles), -np.cos(angles)])
    centre = np.array([_WIDTH, _HEIGHT + 6]) / 2
    places = np.round(centre + _RADIUS * directions, 1)
    parts = []
    for a, b in sorted(combinations(range(len(names)), 2), key=lambda pair: strengths[pair]):
        (x1, y1), (x2, y2) = places[a], places[b]
        style = {"stroke": scale.colour(strengths[a, b]), "stroke-width": 3}
        parts.append(_tag("line", {"x1": x1, "y1": y1, "x2": x2, "y2": y2} | style))
    for index, ((x, y), name) in enumerate(zip(places, names, strict=True)):
        style = {"fill": scale.colour(strengths[index, index]), "stroke": SOFT}
        parts.append(_tag("circle", {"cx": x, "cy": y, "r": 7} | style))
        x, y = np.round(centre + (_RADIUS + np.array([21, 16])) * directions[index], 1)
        parts.append(_tag("text", {"x": x, "y": y + 4, "fill": INK}, escape(shorten(name, 4))))
    frame = {"xmlns": "http://www.w3.org/2000/svg", "viewBox": f"0 0 {_WIDTH} {_HEIGHT}"}
    font = {"font-family": "system-ui, sans-serif", "font-size": 10, "text-anchor": "middle"}
    svg = _tag("svg", frame | font, "".join(parts))
    return Image(data_uri(svg.encode(), "image/svg+xml"), _WIDTH, _HEIGHT)


def _tag(name: str, attributes: Mapping[str, object], content: str = "") -> str:
    listed = " ".join(f'{key}="{value}"' for key, value in attributes.items())
    return f"<{name} {listed}>{content}</{name}>"
