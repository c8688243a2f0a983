import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.settings.all_settings import Settings
from megrel_bids.settings.loading import SettingsRequest, load_preset, resolve_settings
from megrel_bids.settings.preset_files import preset_files
from megrel_bids.settings.stored import settings_text

KEYS = sorted(Settings().flat())


def resolve(stored=None, **request):
    return resolve_settings(SettingsRequest(**request), Notes(), stored)


def refusal(**request):
    with pytest.raises(MegrelError) as caught:
        resolve(**request)
    assert caught.value.exit_code == 64
    return str(caught.value)


def test_the_defaults_are_the_standard_preset():
    assert resolve() == load_preset("standard") == Settings()


def test_flags_beat_the_file_and_the_file_beats_the_preset(tmp_path):
    file = tmp_path / "my.toml"
    file.write_text("[epochs]\nseconds = 6\nminimum = 9\n[artifacts]\nmuscle_z = 5\n")
    settings = resolve(
        config_file=file,
        assignments=["artifacts.muscle_z=7", "epochs.seconds=3"],
        flags={"epochs.seconds": 2},
    )
    assert (settings.epochs.seconds, settings.epochs.minimum) == (2, 9)
    assert (settings.artifacts.muscle_z, settings.artifacts.jump_z) == (7, 20)


@pytest.mark.parametrize("preset", preset_files())
def test_stored_settings_come_back_whole(preset, tmp_path):
    settings = resolve(preset=preset, bands=["mu=9-11.5", "alpha"], assignments=["random_seed=4"])
    file = tmp_path / "megrel.toml"
    file.write_text(settings_text(settings))
    assert settings.preset == preset
    assert resolve(config_file=file) == settings


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("artefacts.muscle_z", "artifacts.muscle_z"),
        ("muscle_z", "artifacts.muscle_z"),
        ("epochs.second", "epochs.seconds"),
    ],
)
def test_an_unknown_key_names_the_nearest(typed, meant):
    assert f"Did you mean {meant}?" in refusal(assignments=[f"{typed}=1"])


@pytest.mark.parametrize(
    ("assignment", "cause"),
    [
        ("epochs.seconds=-1", "epochs.seconds cannot be -1"),
        ("epochs.seconds=nan", "finite"),
        ("epochs.seconds=true", "true or false"),
        ("epochs.seconds=4,5", "epochs.seconds cannot be '4,5'"),
        ("connectivity.metrics=[plv, wpl]", "'dwpli'"),
        ("bands.alpha=[13, 8]", "low < high"),
        ("bands={'../up' = [1, 2]}", "letters and digits"),
        ("bands.Alpha=[8, 13]", "only in case"),
        ("filter.low_pass=200", "sampling_rate"),
        ("epochs.seconds", "KEY=VALUE"),
    ],
)
def test_a_wrong_value_is_named(assignment, cause):
    assert cause in refusal(assignments=[assignment])


def test_values_survive_a_shell_that_strips_quotes():
    settings = resolve(
        assignments=["connectivity.metrics=[plv,pli]", "head.anatomy=none", "power.spaces=sensor"]
    )
    assert settings.connectivity.metrics == ("plv", "pli")
    assert (settings.head.anatomy, settings.power.spaces) == ("none", ("sensor",))


def test_bands_are_chosen_by_name_or_given_edges():
    assert resolve(bands=["beta", "mu=9-11.5"]).bands == {"beta": (13, 30), "mu": (9, 11.5)}
    assert resolve(assignments=["bands.alpha=[8,12]"]).bands.keys() == Settings().bands.keys()
    assert "mu=9-11" in refusal(bands=["sigma"])
    assert "twice" in refusal(bands=["alpha", "alpha=8-12"])
    assert "at most 64" in refusal(bands=[f"b{i}={i + 1}-{i + 2}" for i in range(65)])


def test_the_group_level_starts_from_the_stored_settings():
    stored = resolve(bands=["alpha"])
    settings = resolve(stored, preset="standard", flags={"reliability.icc_form": "3,1"})
    assert (list(settings.bands), settings.reliability.icc_form) == (["alpha"], "3,1")


def test_a_later_format_is_refused(tmp_path):
    (tmp_path / "later.toml").write_text("megrel_format = 2\n")
    assert "Update megrel" in refusal(config_file=tmp_path / "later.toml")


def test_the_hash_follows_just_what_changes_a_number():
    def hash_of(*assignments):
        return resolve(assignments=list(assignments)).results_hash()

    neutral = ("connectivity.metrics=plv", "reliability.icc_form='3,1'", "atlas.directory=/x")
    assert hash_of(*neutral) == hash_of() == hash_of("epochs.seconds=4")
    assert len({hash_of(), hash_of("epochs.seconds=2"), hash_of("random_seed=1")}) == 3


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("latin-1", "\n")]
)
def test_a_file_reads_alike_however_it_was_saved(encoding, newline, tmp_path):
    settings = resolve(bands=["alpha"], assignments=["epochs.seconds=2.5"])
    file = tmp_path / "saved.toml"
    file.write_text("# Réglages\n" + settings_text(settings), encoding=encoding, newline=newline)
    assert resolve(config_file=file) == settings


toml_values = st.recursive(
    st.one_of(
        st.integers().map(str),
        st.floats().map(repr),
        st.sampled_from(["true", "'alpha'", "1979-05-27", "''"]),
        st.text(max_size=12),
    ),
    lambda inner: st.one_of(
        st.lists(inner, max_size=4).map(lambda items: f"[{', '.join(items)}]"),
        inner.map(lambda item: f"{{seconds = {item}}}"),
    ),
)
keys = st.sampled_from([*KEYS, "epochs", "bands.mu", "bands.", "bands.a.b"]) | st.text(max_size=12)


@given(st.lists(st.tuples(keys, toml_values), min_size=1, max_size=3), st.booleans())
def test_any_assignment_gives_settings_or_a_clear_error(tmp_path, pairs, as_file):
    lines = [f"{key} = {value}" for key, value in pairs]
    (tmp_path / "any.toml").write_text("\n".join(lines), encoding="utf-8")
    request = {"config_file": tmp_path / "any.toml"} if as_file else {"assignments": lines}
    try:
        settings = resolve(**request)
    except MegrelError as error:
        assert error.exit_code == 64
        assert len(str(error)) < 600
    else:
        assert tomllib.loads(settings_text(settings))["megrel_format"] == 1
