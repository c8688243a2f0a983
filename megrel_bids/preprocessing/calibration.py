"""A MEGIN site's fine calibration and cross-talk."""

from dataclasses import dataclass
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial.transform import Rotation

from megrel_bids.arrays import FloatArray
from megrel_bids.coil_table import coil_shape
from megrel_bids.errors import MegrelError
from megrel_bids.fif_tags import decode_names, decode_sparse, read_tags
from megrel_bids.notes import Notes
from megrel_bids.preprocessing.helmet import MAGNETOMETER_SCALE, Helmet
from megrel_bids.preprocessing.multipoles import Coils
from megrel_bids.wording import listed

_UNREADABLE = (OSError, ValueError, RuntimeError, KeyError, IndexError, AssertionError)
_PLANAR_COILS = [kind for name, kind in FIFF.items() if name.startswith("FIFFV_COIL_VV_PLANAR")]


@dataclass(frozen=True)
class Calibration:
    """The sensors as they really are, and the (n_sensors, n_sensors) undoing of cross-talk."""

    coils: Coils
    decoupler: FloatArray

    @classmethod
    def nominal(cls, helmet: Helmet) -> "Calibration":
        return cls(Coils.of(helmet.sensors), np.eye(len(helmet.sensors)))


def read_calibration(
    helmet: Helmet, info: mne.Info, files: tuple[Path | None, Path | None], notes: Notes
) -> Calibration:
    """Read the fine-calibration and cross-talk files; newer recordings carry their own."""
    sources = {
        "fine calibration": files[0] or info.get("fine_calibration"),
        "cross-talk": files[1] or info.get("cross_talk"),
    }
    if lacking := [name for name, source in sources.items() if not source]:
        notes.warn(
            f"Maxwell filtering ran without {listed(lacking)} data, which makes it less "
            "effective. Add the site's acq-calibration and acq-crosstalk files."
        )
    nominal = Calibration.nominal(helmet)
    coils, decoupler = nominal.coils, nominal.decoupler
    if len(lacking) == len(sources):
        return nominal
    try:
        if source := sources["fine calibration"]:
            coils = _calibrated_coils(helmet, _fine_calibration(source))
        if source := sources["cross-talk"]:
            names, matrix = _cross_talk(source)
            rows = _rows_of(helmet, names)
            decoupler = matrix[np.ix_(rows, rows)]
    except _UNREADABLE as error:
        where = source if isinstance(source, Path) else "the calibration in the header"
        reason = " ".join(str(error).split())[:120]
        raise MegrelError(
            f"{where} cannot be read or does not fit these sensors ({reason}). "
            "Replace it with the site's own file."
        ) from error
    used = listed([name for name in sources if name not in lacking])
    notes.method(f"Maxwell filtering used the site's {used} data.")
    return Calibration(coils, decoupler)


def _fine_calibration(source: Path | dict) -> dict:
    """A file's table or a header's, in the form of `mne.preprocessing.read_fine_calibration`."""
    if not isinstance(source, dict):
        with mne.use_log_level("error"):
            return mne.preprocessing.read_fine_calibration(source)
    # A row holds a gain, the terms of imbalance, and twelve numbers for position and axes.
    (numbers, coil_types), rows = source["cal_chans"].T, source["cal_corrs"].astype(float)
    planar = np.isin(coil_types, _PLANAR_COILS)
    return {
        "ch_names": [f"MEG{number:04d}" for number in numbers],
        "locs": rows[:, -12:],
        "imb_cals": [r[1:-12] if p else r[:1] for r, p in zip(rows, planar, strict=True)],
    }


def _cross_talk(source: Path | dict) -> tuple[list[str], FloatArray]:
    """The names of the sensors in a file or a header, and the matrix that undoes their leaks."""
    if isinstance(source, dict):
        # A header holds the matrix transposed.
        return source["ch_names"], source["decoupler"].toarray().T
    for correction in read_tags(source).blocks(FIFF.FIFFB_DATA_CORRECTION):
        for block in correction.blocks(FIFF.FIFFB_CHANNEL_DECOUPLER):
            tags = block.tags()
            names = decode_names(tags[FIFF.FIFF_PROJ_ITEM_CH_NAME_LIST])
            return names, decode_sparse(tags[FIFF.FIFF_DECOUPLER_MATRIX])
    raise ValueError("it holds no cross-talk matrix")


def _rows_of(helmet: Helmet, names: list[str]) -> list[int]:
    """Where each sensor is among these names, whatever their spaces or suffix."""
    rows = {_bare(name): row for row, name in enumerate(names)}
    if missing := [name for name in helmet.names if _bare(name) not in rows]:
        raise ValueError(f"it lacks {listed(missing, 3)}")
    return [rows[_bare(name)] for name in helmet.names]


def _bare(name: str) -> str:
    return name.replace(" ", "").partition("-")[0].removesuffix("_v")


def _calibrated_coils(helmet: Helmet, table: dict) -> Coils:
    channels, shapes, rows = [], [], _rows_of(helmet, table["ch_names"])
    for channel, kind, row in zip(helmet.sensors, helmet.types, rows, strict=True):
        axes = _true_axes(channel["loc"][3:].reshape(3, 3), table["locs"][row][3:].reshape(3, 3))
        channels.append(channel | {"loc": np.r_[channel["loc"][:3], axes.ravel()]})
        shape, terms = coil_shape(channel).copy(), np.atleast_1d(table["imb_cals"][row])
        if kind == "mag":
            shape[:, 0] /= terms[0]
        else:
            # An unbalanced gradiometer also sees the field itself, along one axis or all three.
            points = np.c_[MAGNETOMETER_SCALE * terms, np.zeros((len(terms), 3))]
            shape = np.vstack([shape, np.c_[points, np.eye(3)[: len(terms)]]])
        shapes.append(shape)
    return Coils.of(channels, shapes)


def _true_axes(nominal: FloatArray, measured: FloatArray) -> FloatArray:
    """The measured axes, as rows. Some files hold only a new normal: the others then follow it."""
    measured = measured / np.linalg.norm(measured, axis=1, keepdims=True)
    if abs(measured[:2] @ measured[2]).max() <= 1e-5:
        return measured
    nominal = nominal / np.linalg.norm(nominal, axis=1, keepdims=True)
    return Rotation.align_vectors(measured[2], nominal[2])[0].apply(nominal)
