"""One cohort, in one run and in jobs that ran apart: by bosh's command, by visit, and on Dask."""

import json
import os
import shlex
import shutil
import subprocess

import pytest

from tests.end_to_end.command import COMMAND, megrel, tables
from tests.platforms import tiny
from tests.platforms.bosh import example, simulated_command, write_descriptor
from tests.platforms.dask_cluster import ROOT, dask_cluster, wait_until

pytestmark = pytest.mark.slow

# A relative path, which Dask's workers have to find from another working directory.
OPTIONS = [*tiny.OPTIONS, "--atlas", "points.tsv", "--skip-bids-validation"]
POINTS = "name\tx\ty\tz\nA\t-40\t-20\t55\nB\t40\t-20\t55\nC\t-10\t-90\t5\nD\t30\t50\t20\n"


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The folder from which the commands run, with the dataset and the results of one run."""
    folder = tmp_path_factory.mktemp("home")
    tiny.simulate(folder / "bids")
    (folder / "points.tsv").write_text(POINTS)
    megrel("bids", "whole", "participant", *OPTIONS, "--nprocs", 1, **at(folder))
    megrel("bids", "whole", "group", **at(folder))
    return folder


def at(folder):
    return {"cwd": folder, "env": os.environ | {"PYTHONPATH": str(ROOT)}}


def run_invocation(folder, invocation):
    words = shlex.split(simulated_command(write_descriptor(folder), invocation))
    return megrel(*words[1:], **at(folder))


@pytest.fixture(scope="module")
def visits(home):
    """The first participant, a job and a folder for each visit."""
    quick = {"epoch_seconds": 2, "set": tiny.SETTINGS, "atlas": "points.tsv"}
    for visit in "12":
        own = {
            "session_label": [visit],
            "min_epochs": 2,
            "output_dir": visit,
            "skip_bids_validation": True,
        }
        run_invocation(home, example("participant") | quick | own)
    return [home / "1", home / "2"]


@pytest.fixture(scope="module")
def on_dask(home, tmp_path_factory):
    """The other participants and the job's messages. A worker is killed in a recording."""
    with dask_cluster(tmp_path_factory.mktemp("dask")) as cluster:
        victim, _ = cluster.add_worker(), cluster.add_worker()
        cluster.wait_for_workers(2)
        selection = ["--participant-label", "02", "03", "--dask-scheduler", cluster.file]
        command = [*COMMAND, "bids", "dask", "participant", *OPTIONS, *selection]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **at(home)) as job:
            try:
                cleaning = "dask/.work/*/sub-*/sub-*/.partial-*"
                wait_until(lambda: len(list(home.glob(cleaning))) == 2 or job.poll() is not None)
                victim.kill()
                messages = job.communicate(timeout=900)[1]
            finally:
                job.kill()
    assert job.returncode == 0, messages
    return home / "dask", messages


def test_dask_gives_the_same_tables_though_a_worker_is_killed(home, on_dask):
    output, messages = on_dask
    assert messages.count("its worker was lost") == 1
    assert "Traceback" not in messages
    for name in ("sub-02", "sub-03"):
        assert tables(output / name) == tables(home / "whole" / name) != {}
        assert (output / f"{name}.html").is_file()


def test_merged_and_moved_jobs_give_the_tables_and_pages_of_one_run(
    home, visits, on_dask, tmp_path
):
    merged, whole = tmp_path / "out", home / "whole"
    for job in (*visits, on_dask[0]):
        shutil.copytree(job, merged, ignore=shutil.ignore_patterns(".work"), dirs_exist_ok=True)
    shutil.copytree(home / "bids", tmp_path / "bids", ignore=shutil.ignore_patterns("*.fif"))
    messages = run_invocation(tmp_path, example("group")).stderr

    assert tables(merged) == tables(whole)
    assert any((merged / "group").glob("*atlas-points*_icc.tsv"))
    assert messages.count("drawing it again") == 1
    for page in whole.glob("sub-*.html"):
        assert (merged / page.name).read_bytes() == page.read_bytes()
    description = json.loads((merged / "dataset_description.json").read_text())
    assert description["GeneratedBy"][0]["Name"] == "megrel"
    assert description["SourceDatasets"][0]["Name"]
    for path in merged.rglob("*.*"):
        if path.is_file() and path.suffix != ".log":
            assert bytes(home) not in path.read_bytes(), path
