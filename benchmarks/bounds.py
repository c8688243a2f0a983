"""What a case with no peer hands to the runner."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Figure:
    """A measured value, and the bounds that it must keep, if it has any."""

    label: str
    value: float
    at_least: float = -math.inf
    at_most: float = math.inf

    @property
    def met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        bounds = (("at least", self.at_least), ("at most", self.at_most))
        targets = [f"{word} {bound:g}" for word, bound in bounds if math.isfinite(bound)]
        verdict = f" ({', '.join(targets)}: {'met' if self.met else 'MISSED'})" if targets else ""
        return f"{self.label:<48}{self.value:>9.4g}{verdict}"
