"""Settings for finding recordings."""

from typing import Literal

from pydantic import Field

from megrel_bids.settings.section import Section


class Dataset(Section):
    repeats: Literal["auto", "session", "run", "task", "acq", "split"] = "auto"
    """What counts as a repeat. `auto` tries sessions, runs, then tasks; `split` takes halves."""

    empty_room_gap_days: float = Field(7.0, ge=0, le=36500)
    """The longest time between a recording and an empty room that is chosen by its date."""

    events: tuple[str, ...] = ()
    """Analyse only the spans of the events with these labels, such as `eyes_closed`."""


class DatasetSettings(Section):
    dataset: Dataset = Dataset()
