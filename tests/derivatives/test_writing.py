import csv
import io
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from megrel_bids.derivatives.atomic import atomic_path
from megrel_bids.derivatives.names import ResultName
from megrel_bids.derivatives.recording_results import RecordingResults
from megrel_bids.derivatives.tsv import cell_text, matrix_text, table_text
from megrel_bids.derivatives.writing import ResultWriter
from megrel_bids.version import METHODS_REVISION

STEM = "sub-01_ses-1_task-rest"


@pytest.mark.parametrize(
    "path",
    [
        "sub-01/ses-1/meg/sub-01_ses-1_task-rest_atlas-DK_meas-plv_desc-alpha_relmat.tsv",
        "sub-01/meg/sub-01_task-rest_acq-on_run-2_desc-preproc_meg.fif",
        "sub-01/meg/sub-01_task-rest_space-fsaverage_hemi-L_meas-relative_desc-beta_map.func.gii",
        "group/task-rest_space-sensor_desc-power_data-floor_icc.tsv",
    ],
)
def test_a_name_is_parsed_and_put_back(path, tmp_path):
    assert ResultName.parse(path.rpartition("/")[2]).path(tmp_path) == tmp_path / path


@pytest.mark.parametrize("label", ["../up", "a/b", "a b", "a_b", "a.b", "a\n"])
def test_a_label_cannot_change_a_path(label, tmp_path):
    with pytest.raises(ValueError, match="file name"):
        ResultName(STEM, "relmat", desc=label).path(tmp_path)


@given(st.lists(st.floats(), min_size=1, max_size=20))
def test_numbers_keep_seven_digits_at_any_scale(numbers):
    lines = table_text(pd.DataFrame({"value": numbers})).splitlines()[1:]
    for line, number in zip(lines, numbers, strict=True):
        if np.isfinite(number):
            assert float(line) == pytest.approx(number, rel=1e-7, abs=0)
        else:
            assert line == "n/a"


@given(st.text(st.sampled_from("=+-@' \"\t\r\nnaé\u2028"), min_size=1, max_size=6))
def test_a_name_is_one_cell_and_no_formula(name):
    text = matrix_text([name, "other"], np.eye(2))
    rows = list(csv.reader(io.StringIO(text), delimiter="\t"))
    assert [len(row) for row in rows] == [3, 3, 3]
    assert len(text.splitlines()) == 3
    assert not rows[1][0].lstrip().startswith(("=", "+", "-", "@"))
    assert cell_text(rows[1][0]).split() == name.split()


def test_a_sidecar_is_strict_json(tmp_path):
    name = ResultName(STEM, "qc", extension=".json")
    ResultWriter(tmp_path, {"SettingsHash": "x"}).json(name, {"A": np.array([1.0, np.nan])})
    content = json.loads(name.path(tmp_path).read_text())
    stamp = {"MegrelFormat": 1, "MethodsRevision": METHODS_REVISION}
    assert content == stamp | {"SettingsHash": "x", "A": [1.0, None]}


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "table.tsv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_path(path) as partial:
        partial.write_text("half")
        raise KeyboardInterrupt
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [("table.tsv", "old")]


def _write(results, suffix, fingerprint):
    with results.staged({}) as writer:
        writer.table(ResultName(results.stem, suffix), pd.DataFrame({"value": [1.0]}), {})
        outputs = [path.name for path in writer.written]
        writer.json(results.qc_name, {"Fingerprint": fingerprint, "Outputs": outputs})


def test_new_results_replace_just_their_own_recording(tmp_path):
    results, neighbour = (RecordingResults(tmp_path, stem) for stem in (STEM, STEM + "_run-2"))
    _write(results, "old", "a")
    _write(neighbour, "old", "a")
    _write(results, "new", "b")
    assert results.are_finished("b") and not results.are_finished("a")
    assert neighbour.are_finished("a")
    assert not ResultName(STEM, "old").path(tmp_path).exists()
    ResultName(STEM, "new").path(tmp_path).unlink()
    assert not results.are_finished("b")
