"""A participant has one head, and a fault in it costs only source space."""

import json
import shutil

import mne
import pytest

import megrel_bids as megrel
from megrel_bids.errors import MegrelError
from megrel_bids.measuring import analysis
from tests.dataset.real_bids import write_real
from tests.dataset.trees import put
from tests.end_to_end.command import tables

OPTIONS = {
    "epoch_seconds": 0.25,
    "min_epochs": 2,
    "bands": ["gamma"],
    "metrics": ["plv"],
    "nprocs": 1,
    "skip_bids_validation": True,
    "set": {"sources.spacing_mm": 24, "controls.floor": False, "graphs.thresholds": []},
}


@pytest.fixture(autouse=True)
def no_pages(monkeypatch):
    monkeypatch.setattr(
        "megrel_bids.workflows.participant.participant_level.refresh_participant_page", print
    )


def run(root, output, **options):
    megrel.run(root / "bids", root / output, "participant", **OPTIONS | options)


def quality(folder):
    return json.loads(next(folder.rglob("*_qc.json")).read_text(encoding="utf-8"))


@pytest.fixture
def kit(real_data, tmp_path):
    """A real recording, and its tables with no source space."""
    write_real(real_data, tmp_path / "bids", "kit")
    run(tmp_path, "sensors", anatomy="none")
    return tables(tmp_path / "sensors")


def test_a_fault_in_a_recordings_sources_leaves_its_sensor_results(kit, tmp_path, monkeypatch):
    run(tmp_path, "fit", set=OPTIONS["set"] | {"head.max_error_mm": 0.1})

    def refuse(*_):
        raise MegrelError("No beamformer.")

    monkeypatch.setattr(analysis, "lcmv_weights", refuse)
    run(tmp_path, "late")
    for name, cause in (("fit", "max_error_mm"), ("late", "No beamformer")):
        found = quality(tmp_path / name)
        assert tables(tmp_path / name) == kit
        assert found["Anatomy"] == "none" and "DICS" not in str(found["Methods"])
        assert any("Source space failed" in text and cause in text for text in found["Warnings"])


@pytest.mark.parametrize(("anatomy", "code"), [("freesurfer", 66), ("t1w", 65), ("auto", 66)])
def test_with_no_head_the_run_fails_after_the_sensor_results(kit, tmp_path, anatomy, code):
    image = put(tmp_path / "bids", "sub-01_T1w.nii", "no image")
    if anatomy == "auto":
        image.unlink()
        image.symlink_to("not downloaded")
    for _ in range(2):
        with pytest.raises(MegrelError, match="sensor results only") as raised:
            run(tmp_path, "out", anatomy=anatomy)
        assert raised.value.exit_code == code
        assert tables(tmp_path / "out") == kit


@pytest.mark.slow
@pytest.mark.parametrize("tasks", [("rest", "faces"), ("faces", "words")])
def test_jobs_split_by_task_give_the_tables_of_one_run(real_data, tmp_path, tasks):
    for index, task in enumerate(tasks):
        path = write_real(real_data, tmp_path / "bids", "vectorview_sss", f"sub-01_task-{task}")
        raw = mne.io.read_raw_fif(path, preload=True, verbose="error")
        for point in raw.info["dig"]:
            point["r"] = point["r"] * (1 - 0.06 * index)
        raw.info["dev_head_t"]["trans"][2, 3] += 0.004 * index
        raw.save(path, overwrite=True, verbose="error")
    run(tmp_path, "whole", task_id=list(tasks))
    for task in tasks:
        run(tmp_path, task, task_id=[task])
        shutil.copytree(tmp_path / task / "sub-01", tmp_path / "merged/sub-01", dirs_exist_ok=True)
    assert tables(tmp_path / "merged") == tables(tmp_path / "whole")
    assert any("atlas-DK" in path.name for path in tables(tmp_path / "whole"))
