"""The quick ways to read what megrel wrote give what the general ones give."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from megrel_bids.derivatives import archive_index, parsing
from megrel_bids.derivatives.archive_index import read_indexed
from megrel_bids.derivatives.catalogue import find_recordings
from megrel_bids.derivatives.parsing import read_long_table, read_matrix
from megrel_bids.errors import MegrelError
from megrel_bids.notes import Notes
from tests.reliability.by_hand import PLV, result_path

ODD_NUMBERS = """0 -0 1. .5 -.5 +1 007 1e5 1E-3 1e+2 1e-22 1e-23 1e-0007 2.5e-320 9007199254740993
0.000000000000000000001 123456789012345678901234567890 18446744073709551617 nan""".split()  # noqa: SIM905


def test_each_number_is_the_nearest_double(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    numbers = rng.standard_normal(3000) * 10.0 ** rng.integers(-30, 10, 3000)
    cells = [f"{number:.{1 + index % 18}g}" for index, number in enumerate(numbers)] + ODD_NUMBERS
    lines = [f"é{index}\t\t{cell}\n" for index, cell in enumerate([*cells, "n/a"])]
    (tmp_path / "t.tsv").write_text("node\tband\tvalue\n" + "".join(lines), encoding="utf-8")
    monkeypatch.delattr(parsing, "read_columns")
    header, keys, values = read_long_table(tmp_path / "t.tsv", Notes())
    assert header == ("node", "band")
    assert keys == tuple(f"é{index}\t" for index in range(len(lines)))
    assert_array_equal(values, [*map(float, cells), np.nan])


@pytest.mark.parametrize("cell", ["1e-", "1.2.3", "0.5x", "n/a1", "1 2", "1\t2", "--1"])
def test_a_cell_that_only_starts_as_a_number_is_refused(tmp_path, cell):
    (tmp_path / "m.tsv").write_text(f"node\ta\tb\na\tn/a\t{cell}\nb\t{cell}\tn/a\n")
    with pytest.raises(MegrelError, match=r"m\.tsv"):
        read_matrix(tmp_path / "m.tsv", Notes())


def test_a_short_row_does_not_borrow_from_the_next(tmp_path):
    (tmp_path / "m.tsv").write_text("node\ta\tb\na\tn/a\nb\t1\t1\tn/a\n")
    with pytest.raises(MegrelError, match=r"m\.tsv"):
        read_matrix(tmp_path / "m.tsv", Notes())


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
def test_an_archive_that_is_replaced_is_read_anew(tmp_path, monkeypatch, save):
    path = tmp_path / "a.npz"
    monkeypatch.delattr(archive_index, "read_arrays")
    for size in (5, 50, 0):
        arrays = {"half1/x": np.arange(size, dtype=">f4"), "é": np.ones(size + 1, np.uint8)}
        save(path, **arrays)
        for found, written in zip(read_indexed(path, *arrays), arrays.values(), strict=True):
            assert_array_equal(found, written, strict=True)


def test_unusual_arrays_are_read_and_damaged_ones_refused(tmp_path):
    path, square = tmp_path / "a.npz", np.arange(4.0).reshape(2, 2).T
    np.savez(path, square=square, flat=np.full(9, 0.25))
    assert_array_equal(read_indexed(path, "square")[0], square)
    with pytest.raises(MegrelError, match="lacks the arrays other"):
        read_indexed(path, "other")
    path.write_bytes(path.read_bytes().replace(*(np.float64(x).tobytes() for x in (0.25, 0.5))))
    with pytest.raises(MegrelError, match="is damaged"):
        read_indexed(path, "flat")


def test_a_recording_keeps_the_paths_of_its_own_files(tmp_path):
    paths = [
        result_path(tmp_path, "sub-1_task-rest_run-1", f"{PLV}_relmat.tsv"),
        result_path(tmp_path, "sub-1_task-rest", f"{PLV}_run-2_relmat.tsv"),
        result_path(tmp_path, "sub-2_TASK-rest", f"{PLV}_relmat.TSV"),
    ]
    for path in paths:
        path.touch()
    found = {each.stem: [*each.files.values()] for each in find_recordings(tmp_path, Notes())}
    stems = ("sub-1_task-rest_run-1", "sub-1_task-rest_run-2", "sub-2_task-rest")
    assert found == {stem: [path] for stem, path in zip(stems, paths, strict=True)}
