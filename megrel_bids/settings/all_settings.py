"""All the settings of a run, and which of them stand behind a result."""

import hashlib
import json
from pathlib import PurePath
from typing import Any

from pydantic import Field

from megrel_bids.settings.cleaning_settings import CleaningSettings
from megrel_bids.settings.dataset_settings import DatasetSettings
from megrel_bids.settings.dynamics_settings import DynamicsSettings
from megrel_bids.settings.epoch_settings import EpochSettings
from megrel_bids.settings.group_settings import GroupSettings
from megrel_bids.settings.measure_settings import MeasureSettings
from megrel_bids.settings.section import Section
from megrel_bids.settings.seed_settings import SeedSettings
from megrel_bids.settings.similarity_settings import SeedSearchSettings
from megrel_bids.settings.source_settings import SourceSettings

# These say which results are made, and change none of them, so a later run may add to them.
ADDITIVE_KEYS = (
    "connectivity.metrics",
    "controls.lengths",
    "controls.floor",
    "controls.halves",
    "power.dipole_power",
    "spectrum.enabled",
    "sources.save",
)

# These name, pair or find things, and may differ between machines and jobs.
_NEUTRAL_KEYS = (
    "preset",
    "dataset.repeats",
    "head.fs_subjects_dir",
    "head.trans_dir",
    "atlas.directory",
)


class RunSettings(Section):
    preset: str = Field(default="standard", pattern=r"^[a-z0-9]+$")
    """The preset that the other settings start from."""

    random_seed: int = Field(default=0, ge=0, lt=2**32)
    """The seed of ICA, of simulated noise and of every resampling."""


# Fields follow the bases from right to left, which gives the order of the pipeline.
class Settings(
    GroupSettings,
    DynamicsSettings,
    SeedSearchSettings,
    SeedSettings,
    MeasureSettings,
    SourceSettings,
    EpochSettings,
    CleaningSettings,
    DatasetSettings,
    RunSettings,
):
    """Every setting. A step takes only the base that it reads."""

    def flat(self, part: type[Section] | None = None) -> dict[str, Any]:
        """The values by dotted key: all of them, or those of one base. ``bands`` is one value."""
        values = self.model_dump(mode="json")
        flat: dict[str, Any] = {}
        for name in (part or Settings).model_fields:
            if isinstance(getattr(self, name), Section):
                flat |= {f"{name}.{key}": value for key, value in values[name].items()}
            else:
                flat[name] = values[name]
        return flat

    def behind_results(self) -> dict[str, Any]:
        """The values that can change a number at the participant level, by dotted key."""
        ignored = {*ADDITIVE_KEYS, *_NEUTRAL_KEYS, *self.flat(GroupSettings)}
        values = {key: value for key, value in self.flat().items() if key not in ignored}
        return values | {"atlas.name": PurePath(self.atlas.name).name}

    def results_hash(self, atlas_digest: str = "") -> str:
        """A hash of `behind_results`, and of the user's atlas, which only its content can tell.

        Defaults are left out, so that a setting which a later release adds changes no hash.
        """
        defaults = Settings().behind_results()
        changed = {k: v for k, v in self.behind_results().items() if v != defaults[k]}
        return digest([changed, atlas_digest])


def digest(value: object) -> str:
    """A short hash of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]
