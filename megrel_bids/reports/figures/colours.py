"""Colour scales, all readable with any colour vision. Blue-green is kept for the ICC alone."""

from dataclasses import dataclass
from functools import cache
from math import isfinite

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from megrel_bids.reports.blocks import Legend

INK = "#1b2430"
SOFT = "#556070"
RULE = "#dde2e8"
WASH = "#f3f5f8"
ACCENT = "#1f5a99"
FLOOR = "#c4560a"
GREY = "#9aa5b1"
# Okabe and Ito's set, with the colours that show least on white last.
SERIES = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#8c8c8c")
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*", "<")

# Maps are images with a palette: the scale's levels, then these.
LEVELS = 128
MISSING, OUTLINE, BACKGROUND, BORDER = range(LEVELS, LEVELS + 4)
_EXTRA_COLOURS = [(214, 217, 221), (85, 96, 112), (255, 255, 255), (245, 247, 249)]

Pixels = NDArray[np.uint8]


@dataclass(frozen=True)
class Scale:
    """Values from `low` to `high` as colours. Those beyond take the colour of the end."""

    label: str
    low: float
    high: float
    colormap: str = "YlOrBr"
    ticks: tuple[tuple[float, str], ...] = ()

    @classmethod
    def spanning(
        cls, label: str, values: ArrayLike, bounds: tuple[float, float] | None = None
    ) -> "Scale":
        """From the 2nd to the 98th percentile, so that a few extremes do not flatten the rest.

        Values that do not vary get their `bounds`.
        """
        numbers = np.asarray(values, dtype=float)
        finite = numbers[np.isfinite(numbers)]
        low, high = np.percentile(finite, [2, 98]) if finite.size else (0.0, 1.0)
        if not high > low:
            low, high = bounds or (low, low + (abs(low) or 1))
        return cls(label, float(low), float(high))

    def levels(self, values: ArrayLike) -> Pixels:
        """Each value's place in `palette`."""
        share = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        levels = np.clip(share * LEVELS, 0, LEVELS - 1)
        return np.where(np.isfinite(share), levels, MISSING).astype(np.uint8)

    @property
    def palette(self) -> Pixels:
        return _palette(self.colormap)

    def colour(self, value: float) -> str:
        """That of `levels` for one value, without NumPy's overhead: tables ask for thousands."""
        share = (value - self.low) / (self.high - self.low)
        level = int(min(max(share * LEVELS, 0), LEVELS - 1)) if isfinite(share) else MISSING
        return "#" + self.palette[level].tobytes().hex()

    @property
    def legend(self) -> Legend:
        ticks = self.ticks or self._round_ticks()
        return Legend(
            self.label,
            [self.colour(value) for value in np.linspace(self.low, self.high, 17)],
            [((value - self.low) / (self.high - self.low), text) for value, text in ticks],
        )

    def _round_ticks(self) -> list[tuple[float, str]]:
        values = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(self.low, self.high)
        inside = (value for value in values if self.low <= value <= self.high)
        return [(value, f"{value:.4g}".replace("-", "−")) for value in inside]


@cache
def _palette(colormap: str) -> Pixels:
    # The palest end is left out: it would vanish on the white page.
    colours = colormaps[colormap](np.linspace(0.04, 0.96, LEVELS), bytes=True)[:, :3]
    return np.vstack([colours, _EXTRA_COLOURS]).astype(np.uint8)


ICC_SCALE = Scale(
    "ICC", 0.0, 1.0, "YlGnBu", ((0, "≤ 0"), (0.4, "0.4"), (0.6, "0.6"), (0.75, "0.75"), (1, "1"))
)
