"""The built image, as uid 1000 with nothing writable but the output. ci/container runs these."""

import json
import os
import signal
import subprocess

import numpy as np
import pandas as pd
import psutil
import pytest

from megrel_bids.version import __version__
from tests.end_to_end.command import megrel, tables
from tests.platforms import tiny
from tests.platforms.dask_cluster import wait_until
from tests.reliability.fake_results import write_results

ENGINE, IMAGE = os.environ["MEGREL_ENGINE"], os.environ["MEGREL_IMAGE"]
LIMITS = ["--ulimit", "nofile=4096:4096", "--ulimit", "nproc=4096:4096"]


def output_of(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def image():
    program = "docker" if ENGINE == "docker" else "podman"
    return json.loads(output_of(program, "image", "inspect", IMAGE).stdout)[0]


@pytest.fixture(scope="module")
def bids(tmp_path_factory):
    return tiny.simulate(tmp_path_factory.mktemp("cohort") / "bids")


@pytest.fixture
def output(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out").chmod(0o777)
    return tmp_path / "out"


@pytest.fixture
def contained(image, bids, output, tmp_path):
    """Makes the command that runs words in the image, after its entry point or another."""
    common = ["--user", "1000:1000", "-v", f"{bids}:/data:ro", "-v", f"{output}:/out"]

    def docker(*words, entry=image["Config"]["Entrypoint"], has_tmp=False):
        own = ["--rm", "--read-only", "--network", "none", *["--tmpfs", "/tmp"] * has_tmp]
        return ["docker", "run", *own, *common, "--entrypoint", entry[0], IMAGE, *entry[1:], *words]

    def buildah(*words, entry=image["Config"]["Entrypoint"], has_tmp=False):
        # In a chroot, uid 1000 can write to just these two, and only unshare removes the network.
        closed = ["-v", f"{empty}:/tmp:ro", "-v", f"{empty}:/var/tmp:ro"] * (not has_tmp)
        run = ["unshare", "--net", "buildah", "run", "--isolation", "chroot"]
        return [*run, *closed, *common, name, "--", *entry, *words]

    if ENGINE == "docker":
        yield docker
        return
    empty = tmp_path / "empty"
    empty.mkdir()
    name = output_of("buildah", "from", "--pull-never", *LIMITS, IMAGE).stdout.strip()
    yield buildah
    output_of("buildah", "rm", name)


def test_size_and_labels(image):
    assert image["Size"] < 1.5e9
    assert image["Config"]["Labels"]["org.opencontainers.image.version"] == __version__


WHOLE = """
import importlib, os, pkgutil
os.environ["NUMBA_CACHE_DIR"] = os.environ["MPLCONFIGDIR"] = "/out"
import megrel_bids, dask_jobqueue, dipy.align.imwarp
from megrel_bids.notes import Notes
from megrel_bids.settings.source_settings import SourceSettings
from megrel_bids.sources import atlases, template

for module in pkgutil.walk_packages(megrel_bids.__path__, "megrel_bids."):
    importlib.import_module(module.name)
for name in ("DK", "AAL"):
    settings = SourceSettings(atlas={"name": name}, sources={"space": "volume"})
    print(len(atlases.read_atlas(settings, Notes()).names))
print(template.brain_image().ndim, *sorted(os.listdir("/opt/megrel/licences")))
"""


def test_it_holds_every_module_atlas_and_notice(contained):
    found = output_of(*contained("-c", WHOLE, entry=["python"])).stdout.split()
    assert found[:3] == ["68", "90", "3"]
    assert {"LICENSE", "NOTICE.md"} <= set(found)


def test_both_levels_give_the_tables_of_a_native_run(contained, bids, output, tmp_path):
    native = tmp_path / "native"
    for words in (["participant", *tiny.OPTIONS, "--nprocs", "2"], ["group"]):
        assert "Matplotlib" not in output_of(*contained("/data", "/out", *words)).stderr
        megrel(bids, native, *words, "--skip-bids-validation")
    assert {path.stat().st_uid for path in output.rglob("*")} == {1000}
    assert (output / "group.html").is_file()
    assert tables(output).keys() == tables(native).keys()
    # Another C library may round the last digit differently.
    for path in {path for path, _ in tables(output).items() - tables(native).items()}:
        ours, theirs = (pd.read_csv(folder / path, sep="\t") for folder in (output, native))
        numbers = theirs.select_dtypes(np.number).columns
        assert ours.drop(columns=numbers).equals(theirs.drop(columns=numbers)), path
        for column in numbers:
            tolerance = 1e-6 * theirs[column].abs().max()
            np.testing.assert_allclose(ours[column], theirs[column], 0, tolerance, err_msg=path)


def test_folders_can_be_compared(contained, output):
    for seed, name in enumerate("ab"):
        write_results(output / name, 5, regions=4, sensors=0, lengths=(), seed=seed)
    output_of(*contained("/out/a", "/out/b", "--out", "/out/c", entry=["megrel-compare"]))
    assert "more reliable" in (output / "c" / "compare.html").read_text(encoding="utf-8")
    assert set(pd.read_csv(output / "c" / "comparison.tsv", sep="\t")["n"]) == {5}


def test_the_validator_runs_and_sigterm_stops_the_run_cleanly(contained, output):
    words = ["/data", "/out", "participant", *tiny.OPTIONS, "--nprocs", "2"]
    job = subprocess.Popen(contained(*words, has_tmp=True), stderr=subprocess.PIPE, text=True)
    wait_until(lambda: any(output.glob(".work/*/sub-01")) or job.poll() is not None)
    # Docker's client hands the signal on; buildah's does not.
    family = [] if ENGINE == "docker" else psutil.Process(job.pid).children(recursive=True)
    entry = next((each for each in family if each.cmdline()[1:2] == ["/opt/megrel/run.py"]), job)
    entry.send_signal(signal.SIGTERM)
    messages = job.communicate(timeout=120)[1]
    assert (job.returncode, "Told to stop" in messages) == (143, True), messages
    assert "Traceback" not in messages and "validator" not in messages
    alive = psutil.wait_procs(family, timeout=5)[1]
    assert all(each.status() == psutil.STATUS_ZOMBIE for each in alive)
