"""Exit codes and options, as far as no recording is opened."""

import subprocess
import sys

import pytest

import megrel_bids
from megrel_bids.cli.main import main
from megrel_bids.cli.parser import build_parser


@pytest.fixture
def bids(tmp_path):
    root = tmp_path / "bids"
    for stem in ("sub-01_ses-1", "sub-01_ses-2", "sub-02_ses-1", "sub-02_ses-2"):
        folder = root.joinpath(*stem.split("_"), "meg")
        folder.mkdir(parents=True)
        (folder / f"{stem}_task-rest_meg.fif").touch()
    (root / "dataset_description.json").write_text('{"Name": "x", "BIDSVersion": "1.10.0"}')
    return root


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        ("bids/sub-01 out participant", 16, "not a BIDS dataset"),
        ("bids out subject", 17, "participant or group"),
        ("bids out participant --participant-label 07", 18, "01 and 02"),
        ("bids out participant --no-such-option", 64, "--no-such-option"),
        ("bids out participant --nprocs 0", 64, "above 0"),
        ("bids out participant --preset garces", 64, "standard"),
        ("bids out participant --set epochs.secs=2", 64, "epochs.seconds"),
        ("bids out participant --config-file absent.toml", 66, "absent.toml"),
        ("bids out participant --atlas Brainnetome", 66, "--atlas AAL"),
        ("bids out group", 66, "participant level"),
        ("bids out group --reports-only", 66, "--reports-only"),
        ("bids bids participant", 73, "input"),
        ("bids bids/sub-01/out participant", 73, "input"),
        ("bids out participant --work-dir bids/work", 73, "input"),
        ("bids file/out participant", 73, "cannot be written"),
    ],
)
def test_a_refusal_has_its_code_and_writes_nothing(bids, words, code, cause, monkeypatch, capsys):
    monkeypatch.chdir(bids.parent)
    (bids.parent / "file").touch()
    before = set(bids.parent.rglob("*"))
    assert main(words.split()) == code
    printed = capsys.readouterr()
    assert cause in printed.err
    assert (printed.out, printed.err.count("\n")) == ("", 1)
    assert set(bids.parent.rglob("*")) == before


def test_another_dataset_is_not_taken_for_an_output(bids, tmp_path):
    (tmp_path / "dataset_description.json").write_text('{"Name": "fMRIPrep"}')
    assert main([str(bids), str(tmp_path), "participant"]) == 73


def test_a_dry_run_prints_the_plan_and_writes_nothing(bids, tmp_path, capsys):
    assert (
        main([str(bids), str(tmp_path / "out"), "participant", "--dry_run", "--session-label", "2"])
        == 0
    )
    header, *rows = (line.split("\t") for line in capsys.readouterr().out.splitlines())
    assert " ".join(header) == "participant session task run repeat recording empty_room anatomy"
    path = "sub-02/ses-2/meg/sub-02_ses-2_task-rest_meg.fif"
    assert rows[1] == ["02", "2", "rest", "n/a", "2", path, "n/a", "template"]
    assert not (tmp_path / "out").exists()


def test_every_option_has_both_spellings():
    parser = build_parser()
    samples = {"preset": "standard", "anatomy": "none", "repeats": "run", "icc_form": "3,1"}
    for action in parser._actions:
        if action.dest in ("help", "version", "bids_exec_spec"):
            continue
        sample = samples.get(action.dest, next(iter(action.choices or "3")))
        value = [] if action.nargs == 0 else [sample]
        for option in action.option_strings:
            parsed = [
                parser.parse(["a", "b", "group", "--" + option[2:].replace(old, new), *value])
                for old, new in ("-_", "_-")
            ]
            assert parsed[0] == parsed[1]
            assert getattr(parsed[0], action.dest) != action.default


def test_the_function_raises_what_the_command_prints(bids, tmp_path):
    with pytest.raises(megrel_bids.MegrelError, match="low < high") as caught:
        megrel_bids.run(bids, tmp_path / "out", "participant", set={"bands": {"mu": (11, 9)}})
    assert caught.value.exit_code == 64


def test_help_loads_no_scientific_library():
    code = "import sys, megrel_bids.cli.main; print({'numpy', 'pydantic'} & set(sys.modules))"
    printed = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert printed.stdout.strip() == "set()"
