"""Settings of the states that the group level learns from windowed graphs."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from megrel_bids.settings.section import Section

Fraction = Annotated[float, Field(gt=0, le=1)]


class StatesSection(Section):
    """Neural gas on the eigenvalues of the windows' graphs."""

    codebook: Literal["common", "repeat"] = "common"
    """One set of states for all repeats, or one for each repeat, matched afterwards."""

    max_error: float = Field(default=0.04, gt=0, lt=1)
    """The number of states is the least, from 2, with a smaller reconstruction error."""

    max_states: int = Field(default=20, ge=2, le=100)
    """No more states are tried."""

    updates: int = Field(default=40_000, ge=100, le=10_000_000)
    """How many windows, drawn at random, neural gas learns from."""

    max_windows: int = Field(default=200_000, ge=1000, le=10_000_000)
    """Beyond this many windows, an even sample stands for all while the states are learned."""

    step: tuple[Fraction, Fraction] = (0.5, 0.005)
    """Its first and last step size."""

    neighbourhood: tuple[Fraction, Fraction] = (0.3, 0.01)
    """Its first neighbourhood, per state, and its last."""

    search_splits: int = Field(default=200, ge=1, le=100_000)
    """Random halvings of the participants behind the window search's cross-validated r."""

    networks: dict[str, tuple[str, ...]] = Field(default={}, max_length=20)
    """Each network's nodes, to sum the states' graphs over; a name with no side means both."""

    @field_validator("networks")
    @classmethod
    def _one_network_each(cls, networks: dict[str, tuple[str, ...]]) -> dict[str, tuple[str, ...]]:
        nodes = [node for members in networks.values() for node in members]
        if len(set(nodes)) < len(nodes):
            raise ValueError(f"{max(nodes, key=nodes.count)[:60]!r} is listed twice")
        return networks
