"""The two halves of ``ci/oldest-mne``: a script under the pinned MNE, and a plug-in under the old.

The simulator takes MEGIN's helmet from MNE, which has it only from 1.12 on. So the script leaves
the helmet in the folder of the old packages, and the plug-in lends it to the old MNE.
"""

import json
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

from packaging.requirements import Requirement

HELMET = "helmet.json"


def oldest():
    """The floors of MNE and mne-bids, as exact requirements."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    needs = {need.name: need for need in map(Requirement, project["project"]["dependencies"])}
    floors = []
    for name in ("mne", "mne-bids"):
        (floor,) = needs[name].specifier
        assert floor.operator == ">=", f"{name} is to have a floor and no cap"
        floors.append(Requirement(f"{name}=={floor.version}"))
    return floors


def pytest_sessionstart():
    import mne

    for need in oldest():
        assert version(need.name) in need.specifier, f"{need} is not the one in use"
    if not hasattr(mne.channels, "read_meg_canonical_info"):
        channels = json.loads((Path(mne.__file__).parents[1] / HELMET).read_text("utf-8"))
        info = mne.create_info([channel["ch_name"] for channel in channels], 1000.0, "mag")
        for entry, channel in zip(info["chs"], channels, strict=True):
            entry["loc"][:] = channel.pop("loc")
            entry.update(channel)
        mne.channels.read_meg_canonical_info = lambda system: {"neuromag": info}[system].copy()


def main(folder):
    import mne

    channels = mne.channels.read_meg_canonical_info("neuromag")["chs"]
    (folder / HELMET).write_text(json.dumps(channels, default=list), "utf-8")
    print(*oldest(), sep="\n")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
