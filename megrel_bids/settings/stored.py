"""The settings that travel with the results."""

from pathlib import Path
from typing import Any

import tomli_w

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.settings.all_settings import ADDITIVE_KEYS, Settings
from megrel_bids.settings.loading import FORMAT_KEY, load_preset, override, read_settings_file
from megrel_bids.settings.preset_files import preset_files
from megrel_bids.version import FORMAT_VERSION
from megrel_bids.wording import listed

STORED_FILE = Path("code", "megrel.toml")
GROUP_FILE = Path("code", "megrel-group.toml")


def settings_text(settings: Settings) -> str:
    """Every setting as TOML, usable as ``--config-file``."""
    return tomli_w.dumps({FORMAT_KEY: FORMAT_VERSION, **settings.model_dump(mode="json")})


def read_stored(output_dir: Path) -> Settings | None:
    """The settings of the participant level, or None if it has not run into `output_dir`."""
    path = output_dir / STORED_FILE
    if not path.is_file():
        return None
    values = read_settings_file(path, Notes())
    # A file from before these settings must not switch them on in a study's preset.
    if (preset := str(values.get("preset"))) in preset_files():
        usual = load_preset(preset).flat()
        for key in ("power.dipole_power", "spectrum.enabled", "controls.halves"):
            values.setdefault(key, usual[key])
    return override(Settings(), values, str(path))


def require_same_results(asked: Settings, stored: Settings, output_dir: Path, remedy: str) -> None:
    """Refuse settings under which the results in `output_dir` would have been different."""
    old, new = stored.behind_results(), asked.behind_results()
    changes = [
        f"{key} is {old[key]} there but {new[key]} here" for key in new if new[key] != old[key]
    ]
    if changes:
        raise MegrelError(
            f"{output_dir} holds results made with other settings ({listed(changes, 3)}). {remedy}",
            ExitCode.CANNOT_CREATE,
        )


def with_stored_additions(asked: Settings, stored: Settings, notes: Notes) -> Settings:
    """Keep making what the folder already holds, so that a run only ever adds results."""
    old, new = stored.flat(), asked.flat()
    merged: dict[str, Any] = {}
    for key in ADDITIVE_KEYS:
        if isinstance(new[key], list):
            merged[key] = list(dict.fromkeys(old[key] + new[key]))
            grew = len(merged[key]) > len(new[key])
        else:
            merged[key] = old[key] or new[key]
            grew = merged[key] != new[key]
        if grew:
            notes.warn(
                f"{key} is {merged[key]}, to keep what the output folder already holds. "
                "With --overwrite, only what you ask for is kept."
            )
    return override(asked, merged, str(STORED_FILE))
