"""Whole runs on a small cohort: the files, resuming, faults, and jobs side by side."""

import json
import resource
import shlex
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import megrel_bids
from megrel_bids.derivatives.names import sidecar_path
from megrel_bids.simulation.cohort import simulate_cohort
from megrel_bids.simulation.design import CohortDesign
from tests.end_to_end.command import COMMAND, digests, megrel, tables
from tests.workflows.group.test_revisions import unstamp

QUICK = [
    *("--bands", "alpha", "--metrics", "plv", "pli", "bwc", "--epoch-seconds", "2"),
    *("--set", "sources.spacing_mm=12", "--skip-bids-validation"),
]
ALONE = [*QUICK, "--nprocs", "1"]
FIRST = ["--participant-label", "01"]
ONE = [*ALONE, *FIRST, "--session-label", "1"]


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    """A dataset that must be the same to the byte after every test here."""
    root = tmp_path_factory.mktemp("cohort") / "bids"
    simulate_cohort(root, CohortDesign(3, 2, seconds=20, empty_room_seconds=14))
    before = digests(root), {path: path.stat().st_mtime_ns for path in root.rglob("*")}
    yield root
    assert (digests(root), {path: path.stat().st_mtime_ns for path in root.rglob("*")}) == before


@pytest.fixture(scope="module")
def undisturbed(bids):
    output = bids.with_name("undisturbed")
    megrel(bids, output, "participant", *QUICK, "--nprocs", 2)
    return output


def assert_undisturbed(output, undisturbed, recordings):
    found, expected = tables(output), tables(undisturbed)
    assert found == {
        path: value for path, value in expected.items() if path.parent in folders(output)
    }
    assert len(list(output.glob("sub-*/ses-*/meg/*_qc.json"))) == recordings


def folders(output):
    return {path.relative_to(output) for path in output.glob("sub-*/ses-*/meg")}


def validator_errors(dataset):
    program = Path(sys.executable).with_name("bids-validator-deno")
    done = subprocess.run(
        [program, dataset, "--format", "json"], capture_output=True, text=True, check=False
    )
    issues = json.loads(done.stdout)["issues"]["issues"]
    return [issue for issue in issues if issue["severity"] == "error"]


def test_both_levels_write_a_valid_derivative_that_can_be_moved(bids, undisturbed, tmp_path):
    output = shutil.copytree(
        undisturbed, tmp_path / "moved", ignore=shutil.ignore_patterns(".work")
    )
    megrel(bids, output, "group")
    recording = "sub-01/ses-1/meg/sub-01_ses-1_task-rest_"
    for name in (
        *("code/megrel.toml", "sub-01.html", "group.html", ".bidsignore"),
        *(f"{recording}{end}" for end in ("desc-preproc_meg.fif", "qc.json")),
        *(
            f"{recording}{where}_{end}.tsv"
            for where in ("space-sensor", "atlas-DK")
            for end in ("meas-plv_desc-alpha_relmat", "power", "psd", "graph")
        ),
        *(
            f"group/task-rest_{end}.tsv"
            for end in (
                *("summary", "recordings", "sensorsource", "atlas-DK_meas-pli_desc-alpha_icc"),
                *("space-sensor_desc-power_icc", "atlas-DK_desc-graph_icc", "atlas-DK_kendall"),
                *("atlas-DK_leakage", "atlas-DK_identification"),
            )
        ),
    ):
        assert (output / name).is_file(), name
    for table in output.rglob("*.tsv"):
        sidecar = json.loads(sidecar_path(table).read_text())
        assert sidecar["MegrelFormat"] == 1
        assert {"SettingsHash", "Description", "Units", "Method", "Sources"} <= sidecar.keys(), (
            table
        )
    for pattern in ("*.json", "*.toml", "*.html"):
        assert not [path for path in output.rglob(pattern) if str(bids) in path.read_text()]
    assert validator_errors(output) == []


def test_jobs_side_by_side_give_the_tables_of_one_run(bids, undisturbed, tmp_path):
    jobs = [
        subprocess.Popen([*COMMAND, bids, tmp_path, "participant", *ALONE, *selection])
        for selection in (
            ["--participant-label", "02", "01", "--session-label", "2"],
            ["--participant_label", "sub-01"],
        )
    ]
    assert [job.wait() for job in jobs] == [0, 0]
    assert_undisturbed(tmp_path, undisturbed, recordings=3)


def test_a_second_run_does_nothing(bids, undisturbed):
    def times():
        kept = (path for path in digests(undisturbed) if path.parts[0] != "logs")
        return {path: (undisturbed / path).stat().st_mtime_ns for path in kept}

    before = times()
    config = undisturbed / "code" / "megrel.toml"
    options = ["--config-file", config, "--skip-bids-validation", "--nprocs", 1]
    assert megrel(bids, undisturbed, "participant", *options).stderr.count("up to date") == 6
    assert times() == before


def test_changes_redo_just_what_they_touch(bids, tmp_path):
    def run(**options):
        quick = {"set": {"sources.spacing_mm": 12}, "bands": ["alpha"], "epoch_seconds": 2}
        megrel_bids.run(
            copy, output, "participant", nprocs=1, skip_bids_validation=True, **quick | options
        )
        return next(output.glob(".work/*/sub-01/sub-01_ses-1_*/*/clean_meg.fif")).stat().st_mtime_ns

    def metrics():
        return {path.name.split("meas-")[1].split("_")[0] for path in output.rglob("*relmat.tsv")}

    left_out = shutil.ignore_patterns("sub-02", "sub-03", "ses-2")
    copy, output = shutil.copytree(bids, tmp_path / "bids", ignore=left_out), tmp_path / "out"
    cleaned_at = run(metrics="plv")
    assert (run(metrics="pli"), metrics()) == (cleaned_at, {"plv", "pli"})

    before = digests(output / "sub-01")
    with pytest.raises(megrel_bids.MegrelError, match=r"epochs\.seconds is 2") as caught:
        run(metrics="pli", epoch_seconds=1)
    assert (caught.value.exit_code, digests(output / "sub-01")) == (73, before)
    assert (run(metrics="pli", epoch_seconds=1, overwrite=True), metrics()) == (cleaned_at, {"pli"})

    channels = next(copy.rglob("*task-rest_channels.tsv"))
    channels.write_text(channels.read_text().replace("good", "bad", 1))
    assert run(metrics="pli", epoch_seconds=1) != cleaned_at
    qc = json.loads(next(output.rglob("*_qc.json")).read_text())
    assert channels.read_text().splitlines()[1].split("\t")[0].replace(" ", "") in qc["BadChannels"]


@pytest.mark.slow
def test_the_command_for_a_mixed_folder_makes_it_a_fresh_one(bids, undisturbed, tmp_path):
    no_cache = shutil.ignore_patterns(".work")
    output = shutil.copytree(undisturbed, tmp_path / "Ann's $HOME; out", ignore=no_cache)
    # Its fingerprint still fits, so only its revision says that it is not done.
    unstamp(output, "sub-02_ses-1_*")
    power = next(output.glob("sub-02/ses-1/meg/*_atlas-DK_power.tsv"))
    power.write_text(power.read_text().replace("\t0.", "\t1."))
    shutil.copy(power, power.with_name(power.name.replace("power", "dropped")))
    command = megrel(bids, output, "group", expect=65).stderr.splitlines()[-1]
    script = f'megrel() {{ {shlex.join(COMMAND)} "$@" --nprocs 1; }}; {command}'
    subprocess.run(["sh", "-c", script], check=True)
    assert tables(output) == tables(undisturbed)
    assert digests(output / "code") == digests(undisturbed / "code")
    assert digests(output / "sub-02").keys() == digests(undisturbed / "sub-02").keys()
    assert "revision" not in megrel(bids, output, "group").stderr


def test_one_bad_recording_stops_no_other(bids, undisturbed, tmp_path):
    copy = shutil.copytree(bids, tmp_path / "bids", ignore=shutil.ignore_patterns("sub-03"))
    broken = copy / "sub-02/ses-1/meg/sub-02_ses-1_task-rest_meg.fif"
    broken.write_bytes(broken.read_bytes()[:5000])
    done = megrel(copy, tmp_path / "out", "participant", *ALONE, "--session-label", 1, expect=65)
    assert broken.name in done.stderr
    assert tables(tmp_path / "out" / "sub-01" / "ses-1") == tables(undisturbed / "sub-01" / "ses-1")
    assert [path.name for path in (tmp_path / "out/sub-02/ses-1/meg").iterdir()] == [
        "sub-02_ses-1_task-rest_failure.json"
    ]
    assert broken.name in (tmp_path / "out" / "sub-02.html").read_text()


KILLED_AT = """
import os, pathlib, signal, sys
from megrel_bids.cli.main import main

pattern = sys.argv.pop(1)

def watch(event, arguments):
    if event == "os.rename" and pathlib.Path(arguments[1]).match(pattern):
        os.kill(os.getpid(), signal.SIGKILL)

sys.addaudithook(watch)
main()
"""


@pytest.mark.slow
def test_a_run_that_is_killed_again_and_again_still_ends_right(bids, undisturbed, tmp_path):
    for moment in (
        ".work/*/sub-01/sub-01_ses-1_task-rest/????????????????",
        ".partial-*/sub-01/ses-1/meg/*atlas-DK_power.tsv",
        f"{tmp_path}/sub-01/ses-1/meg/*atlas-DK_meas-pli_desc-alpha_relmat.tsv",
        "sub-01.html",
    ):
        killed = [sys.executable, "-c", KILLED_AT, moment, bids, tmp_path, "participant", *ONE]
        assert subprocess.run(killed, check=False).returncode == -signal.SIGKILL
        assert tables(tmp_path).items() <= tables(undisturbed).items()
        finished = any(tmp_path.glob("sub-01/ses-1/meg/*_qc.json"))
        assert finished == (moment == "sub-01.html")
    megrel(bids, tmp_path, "participant", *ONE)
    assert_undisturbed(tmp_path, undisturbed, recordings=1)
    assert (tmp_path / "sub-01.html").is_file()


@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_signal_ends_the_workers_too(bids, tmp_path, stop, status):
    job = subprocess.Popen(
        [*COMMAND, bids, tmp_path, "participant", *QUICK, *FIRST, "--nprocs", "2"],
        stderr=subprocess.PIPE,
        text=True,
        # A test runner in the background hands down an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while not any(tmp_path.glob(".work/*/sub-01/head")) and job.poll() is None:
        time.sleep(0.05)
    workers = psutil.Process(job.pid).children()
    job.send_signal(stop)
    messages = job.communicate(timeout=60)[1]
    assert (job.returncode, "Traceback" in messages) == (status, False)
    alive = psutil.wait_procs(workers, timeout=0.5)[1]
    assert workers and all(worker.status() == psutil.STATUS_ZOMBIE for worker in alive)


def test_a_full_disk_is_exit_74_and_the_next_run_finishes(bids, undisturbed, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4 * 2**20, 4 * 2**20))

    done = megrel(bids, tmp_path, "participant", *ONE, expect=74, preexec_fn=limit_files)
    assert "Free some space" in done.stderr
    assert not tables(tmp_path)
    megrel(bids, tmp_path, "participant", *ONE, "--clean-workdir")
    assert_undisturbed(tmp_path, undisturbed, recordings=1)
    # The head stays for the job that has the other visit.
    assert [path.name for path in tmp_path.glob(".work/*/sub-01/*")] == ["head"]
