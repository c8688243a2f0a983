"""Names that differ only in case, spacing or Unicode form are one feature."""

import unicodedata

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from megrel_bids.derivatives.spellings import folded
from megrel_bids.errors import MegrelError
from megrel_bids.reliability.maths.intraclass import icc
from tests.reliability.by_hand import (
    PLV,
    matrix,
    result_path,
    run,
    table,
    write_cohort,
    write_json,
    write_matrix,
)
from tests.reliability.maths.test_intraclass import cohort

NODES = ["précuneus-lh", "MEG0111", "Größe", "left pole"]
LINKS, POWER = cohort(0.6, (4, 2, 6)), np.exp(cohort(0.6, (4, 2, 4), 1))
CHANGES = {
    "upper": str.upper,
    "title": str.title,
    "decomposed": lambda name: unicodedata.normalize("NFD", name),
    "spaces": lambda name: f" {name.replace(' ', '  ').replace('MEG', 'MEG ')}\xa0",
    "pasted": lambda name: name.replace("-", "\u2011").replace(" ", "\xa0") + "\u200b",
    "full width": lambda name: name.replace("a", "\uff41").replace("1", "\uff11"),
}


def write_power(folder, stem, values, spell=str, band="alpha", nodes=NODES):
    rows = [(spell(node), spell(band), spell("absolute")) for node in nodes]
    frame = pd.DataFrame(rows, columns=list(map(spell, ("node", "band", "measure"))))
    path = result_path(folder, stem, "atlas-X_power.tsv")
    frame.assign(value=values).to_csv(path, sep="\t", index=False)


def stems():
    return {(who, visit): f"sub-{who}_ses-{visit}_task-rest" for who, visit in np.ndindex(4, 2)}


def warnings_of(record):
    return " ".join(record["Warnings"] + record["Conditions"][0]["Warnings"])


def group_tables(folder):
    return {path.name: path.read_text(encoding="utf-8") for path in folder.glob("group/*.tsv")}


def study(folder, spell=str, odd=()):
    for cell, stem in stems().items():
        own = spell if cell in odd else str
        write_matrix(folder, stem, LINKS[cell], list(map(own, NODES)))
        write_power(folder, stem, POWER[cell], own)
    return run(folder, analyses=("icc", "kendall", "diffusion"))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    assert "differ only" not in warnings_of(study(folder))
    expected = icc(np.dstack([POWER, np.log(POWER)])).icc
    assert_allclose(table(folder, "atlas-X_desc-power_icc")["icc"], expected)
    return group_tables(folder)


@pytest.mark.parametrize("spell", CHANGES.values(), ids=CHANGES)
@pytest.mark.parametrize("odd", [[(0, 0)], [(who, 1) for who in range(4)]])
def test_cells_spelled_otherwise_give_the_same_tables(tmp_path, clean, spell, odd):
    record = study(tmp_path, spell, odd)
    assert group_tables(tmp_path) == clean
    assert "were read as one node in atlas-X" in warnings_of(record)
    assert "few recordings" not in warnings_of(record).lower()


@pytest.mark.parametrize(
    ("usual", "odd"),
    [
        *(("desc-alpha", "desc-Alpha"), ("meas-plv", "Meas-PLV"), ("atlas-X", "atlas-x")),
        *(("task-rest", "task-Rest"), ("_relmat.tsv", "_RelMat.TSV"), ("_power", "_Power")),
        *(("sub-", "Sub-"), ("ses-", "SES-"), ("/meg/", "/MEG/")),
    ],
)
def test_files_named_otherwise_give_the_same_tables(tmp_path, clean, usual, odd):
    study(tmp_path)
    for path in sorted(tmp_path.glob("sub-*/ses-1/meg/*"))[:-1]:
        target = tmp_path / path.relative_to(tmp_path).as_posix().replace(usual, odd)
        target.parent.mkdir(parents=True, exist_ok=True)
        path.rename(target)
    run(tmp_path, analyses=("icc", "kendall", "diffusion"))
    assert group_tables(tmp_path) == clean


def test_a_participant_is_one_in_any_case_unless_both_have_the_same_visit(tmp_path):
    for (who, visit), values in zip(np.ndindex(4, 2), LINKS.reshape(8, 6), strict=True):
        label = [("ab", "AB"), ("c", "c"), ("C", "C"), ("d", "d")][who][visit]
        write_matrix(tmp_path, f"sub-{label}_ses-{visit}_task-rest", values)
    warnings = warnings_of(run(tmp_path))
    assert_allclose(table(tmp_path, f"{PLV}_icc")["icc"], icc(LINKS).icc)
    assert "read as one participant: 'ab' as 'AB'" in warnings
    assert "'C' and 'c' were each kept as a participant" in warnings


def test_our_own_labels_stand_as_the_dataset_has_them(tmp_path):
    for site, task in (("a", "rest"), ("b", "Rest")):
        pattern = f"sub-{site}{{}}_ses-{{}}_task-{task}"
        for path in write_cohort(tmp_path, LINKS, pattern).values():
            write_json(tmp_path, path.name.partition("_atlas")[0], "qc", MegrelFormat=1)
    assert {each["Name"] for each in run(tmp_path)["Conditions"]} == {"task-rest", "task-Rest"}


def test_the_bands_of_tables_follow_those_of_file_names(tmp_path):
    for cell, stem in stems().items():
        write_matrix(tmp_path, stem, LINKS[cell], name="atlas-X_meas-PLV_desc-Mu")
        write_power(tmp_path, stem, POWER[cell], band="mu")
    run(tmp_path)
    summary = table(tmp_path, "summary")
    assert (set(summary["band"]), set(summary["metric"].dropna())) == ({"Mu"}, {"plv"})


def test_nodes_that_one_file_tells_apart_stay_two(tmp_path):
    nodes, values = ["7PL", "7Pl", "V1", "V2"], POWER.copy()
    for cell, stem in stems().items():
        # The first two files have one of the pair each.
        kept = [index for index in range(4) if cell != (0, index)]
        write_power(tmp_path, stem, POWER[cell][kept], nodes=[nodes[index] for index in kept])
    values[0, 0, 0] = values[0, 1, 1] = np.nan
    run(tmp_path)
    found = table(tmp_path, "atlas-X_desc-power_icc").set_index(["measure", "node"]).loc["absolute"]
    assert_allclose(found.loc[nodes, "icc"], icc(values).icc)


def test_a_pair_that_shows_only_after_it_was_merged_is_refused(tmp_path):
    for cell, stem in stems().items():
        write_matrix(tmp_path, stem, LINKS[cell], [["7PL", "7Pl"][cell[1]], "a", "b", "c"])
        write_power(tmp_path, stem, POWER[cell], nodes=["7PL", "7Pl", "a", "b"])
    with pytest.raises(MegrelError, match=r"power\.tsv has both '7PL' and '7Pl'"):
        run(tmp_path)


def test_one_name_twice_is_refused(tmp_path):
    write_cohort(tmp_path, LINKS)
    stem = "sub-1_ses-1_task-rest"
    twin = write_matrix(tmp_path, stem, LINKS[0, 0], name=PLV.replace("alpha", "Alpha"))
    with pytest.raises(MegrelError, match=r"desc-alpha_relmat.*desc-Alpha_relmat.*Keep one"):
        run(tmp_path)
    twin.unlink()
    write_matrix(tmp_path, stem, LINKS[0, 0], ["é", "e\u0301", "a", "b"])
    with pytest.raises(MegrelError, match="Keep one"):
        run(tmp_path)


def test_rows_may_be_spelled_otherwise_than_columns(tmp_path):
    for cell, path in write_cohort(tmp_path, LINKS).items():
        matrix(LINKS[cell]).rename(index=str.upper).to_csv(path, sep="\t")
    run(tmp_path)
    assert_allclose(table(tmp_path, f"{PLV}_icc")["icc"], icc(LINKS).icc)


def test_what_few_recordings_have_is_named(tmp_path):
    for cell, stem in stems().items():
        nodes = ["a", "b", "c", "dd" if cell == (2, 1) else "d"]
        write_matrix(tmp_path, stem, LINKS[cell], nodes)
        write_power(tmp_path, stem, POWER[cell], band=["alpha", "alfa"][cell[1]])
    write_matrix(tmp_path, stem, LINKS[cell], name="atlas-X_meas-plv_desc-alhpa")
    warnings = warnings_of(run(tmp_path))
    for words in ("node 'dd' (1 of 8)", "band 'alfa' (4 of 8)", "desc-alhpa_relmat.tsv (1 of 8)"):
        assert words in warnings
    assert "node 'd'" not in warnings


@given(st.text(st.characters(max_codepoint=0x24F, exclude_characters="ı"), max_size=8))
def test_every_form_of_a_name_folds_alike(name):
    forms = [unicodedata.normalize(form, name) for form in ("NFC", "NFD", "NFKC", "NFKD")]
    assert {folded(form) for form in (*forms, name.upper(), name.lower())} == {folded(name)}
