"""pybids finds results by their entities."""

import json

from bids import BIDSLayout

from megrel_bids.derivatives.output import describe_dataset
from megrel_bids.notes import Notes
from tests.dataset.trees import put
from tests.reliability.fake_results import write_results


def test_a_layout_finds_a_table_and_its_sidecar(tmp_path):
    raw = put(tmp_path / "raw", "sub-01_ses-1_task-rest_meg.fif").parents[3]
    output = raw / "derivatives/megrel"
    write_results(output, 2, regions=4, sensors=4, metrics=("plv", "aec"), lengths=())
    describe_dataset(output, raw, Notes())
    stem = "sub-02/ses-1/meg/sub-02_ses-1_task-rest_"
    asked = {"subject": "02", "session": "1", "meas": "plv", "desc": "beta", "extension": ".tsv"}
    for layout in (BIDSLayout(output, is_derivative=True), BIDSLayout(raw, derivatives=True)):
        for entities, name in (
            ({"atlas": "DK", "data": None}, "atlas-DK_meas-plv_desc-beta"),
            ({"space": "sensor", "data": "floor"}, "space-sensor_meas-plv_desc-beta_data-floor"),
        ):
            (table,) = layout.get(suffix="relmat", **asked, **entities)
            assert table.path == str(output / f"{stem}{name}_relmat.tsv")
            sidecar = json.loads((output / f"{stem}{name}_relmat.json").read_bytes())
            assert table.get_metadata().items() >= sidecar.items()
