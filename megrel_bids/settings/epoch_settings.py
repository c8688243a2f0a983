"""Settings of the epochs that are laid inside the clean spans."""

from pydantic import Field

from megrel_bids.settings.section import Section


class Epochs(Section):
    """How the clean time is cut."""

    seconds: float = Field(4.0, ge=0, le=3600)
    """Length of an epoch; 0 is continuous: each clean span, less its edges, is one epoch."""
    minimum: int = Field(5, ge=1)
    """A recording fails with fewer epochs."""
    edge_seconds: float = Field(0.5, ge=0, le=60)
    """Time left out at each end of a clean span, where filters settle; at most half an epoch."""
    continuous_seconds: float = Field(4.0, gt=0, le=3600)
    """When continuous: the shortest epoch, and the time that counts as one towards the minimum."""
    warn_seconds: float = Field(60.0, ge=0)
    """Warn when the epochs hold less time."""


class EpochSettings(Section):
    """All that the epochs depend on."""

    epochs: Epochs = Epochs()
