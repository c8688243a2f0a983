"""The atlases that have a name but no installed files: the user downloads them."""

import re
from collections.abc import Iterator
from pathlib import Path

from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.settings.source_settings import SCHAEFER

_VOLUME_ENDINGS = (".nii.gz", ".nii")
_BRAINNETOME_TABLE = "BN_Atlas_246_LUT.txt"
# neuroparc's copy has no table. Its regions run through each hemisphere's networks in turn.
_NEUROPARC_200 = re.compile(r"Schaefer200_space-MNI152NLin6_res-")
_YEO_7 = ("Vis", "SomMot", "DorsAttn", "SalVentAttn", "Limbic", "Cont", "Default")
_SIZES_200 = {"LH": (14, 16, 13, 11, 6, 13, 27), "RH": (15, 19, 13, 11, 6, 17, 19)}


def downloaded_files(name: str, directory: str) -> list[Path]:
    """A label volume, and its table if it needs one."""
    if schaefer := SCHAEFER.fullmatch(name):
        return _schaefer(int(schaefer["regions"]), 17 if schaefer["finer"] else 7, directory)
    stems = [f"BN_Atlas_246_{size}mm" for size in (1, 2)]
    for volume in _volumes(directory, ("brainnetome", "Brainnetome"), stems):
        if volume.with_name(_BRAINNETOME_TABLE).is_file():
            return [volume, volume.with_name(_BRAINNETOME_TABLE)]
    raise _not_found(
        f"The Brainnetome atlas {f'is not in {directory}' if directory else 'may not be shipped'}",
        f"{stems[0]}.nii.gz (or 2mm) and {_BRAINNETOME_TABLE}",
        "https://atlas.brainnetome.org/download.html",
    )


def known_table(volume: Path) -> dict[int, str] | None:
    """The regions of a download that comes with no table."""
    if not _NEUROPARC_200.match(volume.name):
        return None
    names = [
        f"7Networks_{side}_{network}_{number + 1}"
        for side, sizes in _SIZES_200.items()
        for network, size in zip(_YEO_7, sizes, strict=True)
        for number in range(size)
    ]
    return dict(enumerate(names, 1))


def _schaefer(regions: int, networks: int, directory: str) -> list[Path]:
    order = f"Schaefer2018_{regions}Parcels_{networks}Networks_order"
    folders = ("schaefer", "Schaefer", "schaefer_2018")
    for volume in _volumes(directory, folders, [f"{order}_FSLMNI152_{n}mm" for n in (1, 2)]):
        for place in (volume.parent, volume.parent / "freeview_lut"):
            if (table := place / f"{order}.txt").is_file():
                return [volume, table]
    if (regions, networks) == (200, 7):
        stems = [f"Schaefer200_space-MNI152NLin6_res-{n}x{n}x{n}" for n in (1, 2)]
        for volume in _volumes(directory, folders, stems):
            return [volume]
    raise _not_found(
        f"This Schaefer atlas {f'is not in {directory}' if directory else 'is not installed'}",
        f"{order}_FSLMNI152_1mm.nii.gz (or 2mm) and {order}.txt",
        "https://github.com/ThomasYeoLab/CBIG, or with "
        f"nilearn.datasets.fetch_atlas_schaefer_2018({regions}, {networks}),",
    )


def _volumes(directory: str, subfolders: tuple[str, ...], stems: list[str]) -> Iterator[Path]:
    for folder in ("", *subfolders) if directory else ():
        paths = (Path(directory, folder, stem + end) for stem in stems for end in _VOLUME_ENDINGS)
        yield from filter(Path.is_file, paths)


def _not_found(problem: str, files: str, origin: str) -> MegrelError:
    return MegrelError(
        f"{problem}. Download {files} from {origin} and give their folder as --atlas-dir. "
        "--atlas AAL works now.",
        ExitCode.MISSING_INPUT,
    )
