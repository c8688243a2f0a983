"""Tables that another tool wrote, as people save them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from megrel_bids.derivatives.parsing import read_matrix
from megrel_bids.derivatives.tsv import matrix_text
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from megrel_bids.reliability.maths.intraclass import icc
from tests.reliability.by_hand import PLV, matrix, result_path, run, table, write_cohort
from tests.reliability.maths.test_intraclass import cohort

ODD_NODES = ["NA", "1", "nan", "01", "=Größe"]
LINKS = np.linspace(0.1, 0.9, 10)
TAB = {"sep": "\t", "na_rep": "n/a"}
WAYS_TO_SAVE = {
    "plain": TAB,
    "pandas": {"sep": "\t"},
    "windows": TAB | {"encoding": "utf-8-sig", "lineterminator": "\r\n"},
    "utf-16": TAB | {"encoding": "utf-16"},
    "latin-1": TAB | {"encoding": "latin-1"},
    "spreadsheet": {"sep": ";", "decimal": ",", "quoting": 1},
    "commas": {"na_rep": "NaN"},
    "R": {"sep": "\t", "na_rep": "NA", "index_label": False, "quoting": 2},
}
every_way = pytest.mark.parametrize("way", WAYS_TO_SAVE.values(), ids=WAYS_TO_SAVE)


@every_way
def test_a_matrix_however_saved(tmp_path, way):
    matrix(LINKS, ODD_NODES).iloc[::-1].to_csv(tmp_path / "m.tsv", **way)
    nodes, values = read_matrix(tmp_path / "m.tsv", Notes())
    assert list(nodes) == ODD_NODES
    assert_allclose(values, LINKS)


@given(
    st.lists(st.text("ab1'\"=-@#,; é", min_size=1, max_size=4), min_size=5, max_size=5)
    .map(lambda names: [name.strip() or "x" for name in names])
    .filter(lambda names: len(set(names)) == 5)
)
def test_our_own_matrices_come_back(tmp_path_factory, names):
    path = tmp_path_factory.getbasetemp() / "own.tsv"
    path.write_text(matrix_text(names, matrix(LINKS, names).to_numpy()), encoding="utf-8")
    nodes, values = read_matrix(path, Notes())
    assert list(nodes) == names
    assert_allclose(values, LINKS)


@pytest.mark.parametrize(
    "change",
    [
        lambda frame: frame.fillna(np.inf),
        lambda frame: frame.fillna(1),
        lambda frame: frame.fillna(0) * np.tri(5),
        lambda frame: frame.mask(np.tri(5, dtype=bool)),
        lambda frame: frame * (1 + 1e-9 * np.tri(5)),
    ],
)
def test_diagonals_and_halves(tmp_path, change):
    change(matrix(LINKS, ODD_NODES)).to_csv(tmp_path / "m.tsv", **TAB)
    assert_allclose(read_matrix(tmp_path / "m.tsv", Notes())[1], LINKS)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "empty"),
        ("node\ta\tb\n", "not both"),
        ("node\ta\ta\na\tn/a\t1\na\t1\tn/a\n", "2 times"),
        ("node\ta\tb\na\tn/a\t1\nb\t2\tn/a\n", "not symmetric"),
        ("node\ta\tb\na\tn/a\tone\nb\t1\tn/a\n", "not a number"),
        ("node\ta\tb\na\tn/a\t1\nb\t1\n", "1 values for 2 nodes"),
    ],
)
def test_broken_matrices_are_refused_by_name(tmp_path, text, words):
    (tmp_path / "m.tsv").write_text(text)
    with pytest.raises(MegrelError, match=rf"m\.tsv.*{words}"):
        read_matrix(tmp_path / "m.tsv", Notes())


@pytest.mark.parametrize("nodes", [ODD_NODES, [*ODD_NODES[:4], "Node"]])
def test_the_column_of_nodes_may_stand_anywhere(tmp_path, nodes):
    frame = matrix(LINKS, nodes).reset_index()
    order = [0, 1, 2, 3, 4, 5] if "Node" in nodes else [1, 2, 0, 3, 4, 5]
    frame.iloc[:, order].to_csv(tmp_path / "m.tsv", index=False, **TAB)
    found, values = read_matrix(tmp_path / "m.tsv", Notes())
    assert list(found) == nodes
    assert_allclose(values, LINKS)


def test_a_table_with_no_rows_is_named(tmp_path):
    write_cohort(tmp_path, cohort(0.5, (3, 2, 6)))
    path = result_path(tmp_path, "sub-1_ses-1_task-rest", "atlas-X_power.tsv")
    path.write_text("node\tband\tmeasure\tvalue\n")
    assert f"{path.name} has no rows" in " ".join(run(tmp_path)["Conditions"][0]["Warnings"])


def test_nodes_are_matched_by_name(tmp_path):
    values, rng = cohort(0.6, (5, 2, 10)), np.random.default_rng(0)
    for cell, path in write_cohort(tmp_path, values, nodes=ODD_NODES).items():
        order = [node for node in rng.permutation(ODD_NODES) if cell != (0, 0) or node != "NA"]
        matrix(values[cell], ODD_NODES).loc[order, order].to_csv(path, **TAB)
    values[0, 0, :4] = np.nan
    record = run(tmp_path, analyses=None)
    found, expected = table(tmp_path, f"{PLV}_icc"), matrix(icc(values).icc, ODD_NODES)
    assert len(found) == 10
    for link in found.itertuples():
        ends = link.node1.lstrip("'"), link.node2.lstrip("'")
        assert link.icc == pytest.approx(expected.loc[ends])
        assert link.n == (4 if "NA" in ends else 5)
    assert table(tmp_path, "atlas-X_kendall")["links"][0] == 6
    left_out = " ".join(record["Conditions"][0]["LeftOut"])
    assert all(words in left_out for words in ("floor", "leakage", "Sensor against", "length"))


def test_any_long_table_is_a_kind_of_feature(tmp_path):
    values, ways = cohort(0.6, (4, 2, 5)) * 1e-27, list(WAYS_TO_SAVE.values())
    for index, (who, visit) in enumerate(np.ndindex(4, 2)):
        rows = pd.DataFrame({"node": ODD_NODES, "band": "alpha", "density": 1})
        rows = rows.assign(density=[1, 1.0][visit], value=values[who, visit])
        rows = rows.sample(frac=1, random_state=index).iloc[:, :: -1 if who == 1 else 1]
        stem = f"sub-{who}_ses-{visit}_task-rest"
        path = result_path(tmp_path, stem, "atlas-X_entropy.tsv")
        rows.to_csv(path, index=index == 1, **ways[index])
        result_path(tmp_path, stem, "atlas-X_centres.tsv").write_text("node\tx\na\t1\n")
        result_path(tmp_path, stem, "atlas-X_psd.tsv").write_text("never read")
    record = run(tmp_path)
    found = table(tmp_path, "atlas-X_desc-entropy_icc")
    iccs = found["icc"].set_axis(found["node"].str.lstrip("'"))
    assert_allclose(iccs[ODD_NODES], icc(values).icc, atol=1e-7)
    summary = table(tmp_path, "summary")[["feature", "place", "band", "features"]]
    assert summary.to_numpy().tolist() == [["entropy", "atlas-X", "alpha", 5]]
    assert any("no `value` column" in text for text in record["Conditions"][0]["Warnings"])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("node\tband\tmeasure\tvalue\na\tx\ty\t1\na\tx\ty\t2\n", "two rows for a x y"),
        ("node\tband\tvalue\na\tx\t1\n", "it needs node, band, measure"),
        ("node\tband\tmeasure\tvalue\na\tx\t1\n", "one cell for each column"),
        ("node\tband\tmeasure\tpower\na\tx\ty\t1\n", "value"),
    ],
)
def test_broken_long_tables_are_refused_by_name(tmp_path, text, words):
    write_cohort(tmp_path, cohort(0.5, (3, 2, 6)))
    result_path(tmp_path, "sub-1_ses-1_task-rest", "atlas-X_power.tsv").write_text(text)
    with pytest.raises(MegrelError, match=rf"power\.tsv.*{words}"):
        run(tmp_path)


def test_stray_files_are_named_and_twins_refused(tmp_path):
    values = cohort(0.5, (3, 2, 6))
    path = write_cohort(tmp_path, values)[0, 0]
    for name in (f"._{path.name}", path.name.replace(".tsv", " (copy).tsv")):
        path.with_name(name).write_bytes(b"\0")
    assert "(copy)" in run(tmp_path)["Warnings"][0]
    write_cohort(tmp_path, values, "sub-{}_ses-{}_task-rest_proc-sss")
    with pytest.raises(MegrelError, match="same recording"):
        run(tmp_path)
