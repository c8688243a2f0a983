import pytest

from megrel_bids.reports.group_page import write_group_report
from megrel_bids.reports.participant_page import write_participant_report
from tests.reliability.fake_results import REGIONS, write_results
from tests.reports import folders


@pytest.fixture(scope="session")
def drawn(tmp_path_factory):
    """A folder with every kind of result, a failure, two conditions, and names that hold HTML."""
    root = tmp_path_factory.mktemp("drawn")
    metrics = ("plv", "pli", "lcaec", "bwc")
    write_results(root, 12, regions=10, sensors=0, metrics=metrics, bands=("alpha",), lengths=(60,))
    folders.small_cohort(root, 4, task="eyesopen", regions=0, sensors=8, floor=False)
    node = "<i onclick=alert(1)>$x^$"
    folders.rename_node(root, REGIONS[0], node)
    description = {"Name": folders.HOSTILE, "Simulated": True}
    folders.write_json(root / "dataset_description.json", description)
    for session in (1, 2):
        stem = f"sub-02_ses-{session}_task-rest"
        content = folders.diagnostics([node, *REGIONS[1:10]])
        folders.write_json(folders.json_path(root, stem, "diagnostics"), content)
    folders.update_json(folders.json_path(root, stem, "qc"), Warnings=[folders.HOSTILE])
    failure = {"Error": "The file is cut short.", "Warnings": [], "Repeat": 3}
    path = folders.json_path(root, "sub-02_ses-3_task-rest", "failure")
    folders.write_json(path, failure | {"RepeatKind": "session"})
    folders.analyse(root)
    write_participant_report(root, "02")
    write_group_report(root)
    return root
