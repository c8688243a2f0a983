import mne
import numpy as np
import pytest
from mne._fiff.proc_history import _read_ctc

from megrel_bids.errors import MegrelError
from megrel_bids.simulation import systems
from megrel_bids.simulation.design import USUAL_SENSOR_ERRORS, Background, CohortDesign
from megrel_bids.simulation.scene import Scene
from megrel_bids.simulation.sensor_errors import Sensors
from megrel_bids.simulation.systems import sensor_header
from tests.simulation.headers import real_header

MEGIN = sensor_header(None, 300.0)


def calibration_errors(path):
    """The sizes of the errors of gain, of balance and of direction."""
    table = mne.preprocessing.read_fine_calibration(path)
    terms = np.array([np.atleast_1d(each)[0] for each in table["imb_cals"]])
    normals = [MEGIN["chs"][MEGIN.ch_names.index(name)]["loc"][9:] for name in table["ch_names"]]
    tilts = np.cross(table["locs"][:, 9:], normals)
    return terms[terms > 0.5].std(), terms[terms < 0.5].std(), tilts.std()


def leak(path):
    stored = _read_ctc(path)
    scales = np.array([1 if name.endswith("1") else 100 for name in stored["ch_names"]])
    return np.linalg.norm(stored["decoupler"].toarray() / scales[:, None] * scales - np.eye(306))


def test_the_usual_errors_are_those_of_real_sites(real_data, tmp_path):
    folder = real_data / "meg/elekta/calibration"
    sensors = Sensors.draw(MEGIN, USUAL_SENSOR_ERRORS, 0)
    sensors.write_calibration(tmp_path / "sss_cal.dat")
    sensors.write_cross_talk(tmp_path / "ct_sparse.fif")
    real = np.mean([calibration_errors(path) for path in folder.glob("sss_cal_*.dat")], axis=0)
    assert calibration_errors(tmp_path / "sss_cal.dat") == pytest.approx(real, rel=0.25)
    assert leak(tmp_path / "ct_sparse.fif") == pytest.approx(
        leak(folder / "ct_sparse.fif"), rel=0.25
    )


def test_references_without_a_place_see_the_room_and_little_of_the_brain(real_data):
    design = CohortDesign(1, 1, 8, system=real_header("kit", real_data), background=Background(50))
    scene = Scene.of(design, 0, 0)
    references = mne.pick_types(scene.system, meg=False, ref_meg=True)
    brain = scene.part("brain").std(axis=1)
    assert brain[references].max() < 0.2 * np.median(brain)
    assert np.linalg.matrix_rank(scene.part("room")[references] / 1e-12, tol=1) == 3


def test_an_mne_without_megins_helmet_is_named(monkeypatch):
    monkeypatch.setattr(mne, "channels", object())
    monkeypatch.setattr(systems, "_megin", systems._megin.__wrapped__)
    with pytest.raises(MegrelError, match=r"MNE 1\.12 or later"):
        sensor_header(None, 300.0)
