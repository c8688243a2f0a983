import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from megrel_bids import limits
from megrel_bids.errors import ExitCode, MegrelError
from megrel_bids.notes import Notes
from megrel_bids.text.decoding import read_text
from megrel_bids.text.delimited import read_columns, read_labels, read_rows, read_table, to_numbers
from megrel_bids.text.structured import read_json, read_toml

TABLE = {"name": ["MEG 01", "Fußnote é"], "value": ["1.5", "n/a"]}
ENCODINGS = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
READERS = [read_text, read_json, read_toml, read_columns, read_rows, read_labels]


@pytest.fixture
def saved(tmp_path):
    def save(content, encoding="utf-8"):
        path = tmp_path / "sample"
        path.write_bytes(content.encode(encoding) if isinstance(content, str) else content)
        return path

    return save


@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends_change_nothing(saved, encoding, end):
    def again(*lines):
        return saved(end.join(lines) + end, encoding)

    notes = Notes()
    assert read_json(again("{", '"site": "Jülich – 2"', "}"), notes) == {"site": "Jülich – 2"}
    assert bool(notes.warnings) == (encoding == "cp1252")
    assert read_toml(again("[a]", 'b = "é"')) == {"a": {"b": "é"}}
    assert read_columns(again("name\tvalue", "MEG 01\t1.5", "Fußnote é\tn/a")) == TABLE
    assert read_labels(again("sub-01", "", "02")) == ["sub-01", "02"]


@pytest.mark.parametrize(
    "text",
    [
        '"name";"value"\n"MEG 01";"1.5"\n"Fußnote é";"n/a"',
        "sep=,\nname,value\nMEG 01, 1.5\nFußnote é,n/a\n,\n",
        "\n\t\nName \tVALUE\t\n\n MEG 01\t1.5\t\nFußnote é\tn/a\t\n\t\t\n",
        "Channels, exported today\n\nname\tvalue\nMEG 01\t1.5\nname\tvalue\nFußnote é\tn/a",
    ],
)
def test_spreadsheet_habits_change_nothing(saved, text):
    assert read_table(saved(text), required=["name", "value"]).to_dict("list") == TABLE


@pytest.mark.parametrize(
    ("reader", "content", "cause"),
    [
        (read_json, '{\n"a": 1,\n}', "line [23].*comma"),
        (read_json, '{"a": 1, "a": 2}', "'a' twice"),
        (read_json, '{"a": 1,5}', "decimal point"),
        (read_json, "[1]", "object"),
        (read_json, " ", "empty"),
        (read_json, '{"a": ' + "1" * 5000 + "}", "digits"),
        (read_toml, "a = 1\na = 2", "line 2"),
        (read_columns, "a\tb\n1\t2\t3", "line 2: 3 cells"),
        (read_columns, "a\tb\n1", "line 2: 1 cells"),
        (read_columns, "a\ta\n1\t2", "2 columns named 'a'"),
        (read_columns, 'a\tb\n1\t"x\n2\ty\n', "line 2: a quote"),
        (read_columns, 'a\tb\n1\t"x\n2\ty"\n', "a quote"),
        (read_text, b"PK\x03\x04\x14\x00", "not a text file"),
        (read_text, b"\xff\xfea\x00b", "UTF-16"),
        (read_text, "/annex/objects/MD5E-s1--0.json\n", "datalad get"),
        (read_labels, "# nobody\n", "no label"),
    ],
)
def test_a_fault_is_named_with_its_file(saved, reader, content, cause):
    with pytest.raises(MegrelError, match=f"sample.*{cause}"):
        reader(saved(content))


def test_a_stray_byte_does_not_garble_the_rest(saved):
    assert read_text(saved("Jülich ".encode() + "é€".encode("cp1252"))) == "Jülich é€"


def test_columns_spelled_as_words(saved):
    table = read_columns(saved("File Name\tAcq Time\na\tb"), None, ["filename"], ["acq_time"])
    assert table == {"filename": ["a"], "acq_time": ["b"]}


def test_stripped_last_cells_are_read_with_a_warning(saved):
    notes = Notes()
    assert read_columns(saved("a\tb\tc\n1\t2\n"), notes) == {"a": ["1"], "b": ["2"], "c": [""]}
    assert "too few cells" in notes.warnings[0]


def test_missing_files_and_dangling_links(tmp_path):
    (tmp_path / "link").symlink_to("nowhere")
    for name, cause in (("link", "datalad get"), ("absent", "not exist"), (".", "not a file")):
        with pytest.raises(MegrelError, match=cause) as raised:
            read_text(tmp_path / name)
        assert raised.value.exit_code == ExitCode.MISSING_INPUT


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("1 Left_A 2001\n2  Right_A 2002\n", [["1", "Left_A", "2001"], ["2", "Right_A", "2002"]]),
        ("1,left a\n2,right a\n", [["1", "left a"], ["2", "right a"]]),
        ("left a,1,2\nright a,3,4\n", [["left a", "1", "2"], ["right a", "3", "4"]]),
        ("a;1,5\nb;2,5\n", [["a", "1,5"], ["b", "2,5"]]),
        ("a 1,5 2\nb 2,5 3\n", [["a", "1,5", "2"], ["b", "2,5", "3"]]),
    ],
)
def test_rows_without_a_header(saved, text, rows):
    assert read_rows(saved(text)) == rows


def test_labels_from_a_list_or_a_table(saved):
    assert read_labels(saved('01, "02"; sub-03 # not 04\n01')) == ["01", "02", "sub-03"]
    assert read_labels(saved("participant_id\tage\nsub-01\t30\n")) == ["sub-01"]


def test_numbers():
    np.testing.assert_array_equal(
        to_numbers(["1,5", "−2", "n/a", "1,250", "3,1E-2"], ""), [1.5, -2, np.nan, 1.25, 0.031]
    )
    for cells in (
        ["1,250"],
        ["1,5", "2.500"],
        ["1,250", "2.5"],
        ["1.234,5"],
        ["1_0"],
        ["inf"],
        ["1e999"],
    ):
        with pytest.raises(MegrelError, match="here"):
            to_numbers(cells, "here")


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), max_size=5))
def test_decimal_commas_give_the_same_numbers(values):
    cells = [repr(value).replace(".", ",") for value in [0.5, *values]]
    assert to_numbers(cells, "").tolist() == [0.5, *values]


@given(
    st.dictionaries(st.text(max_size=5), st.integers() | st.text(max_size=5), max_size=4),
    st.sampled_from(ENCODINGS),
)
def test_json_comes_back_as_it_was_written(saved, content, encoding):
    assert read_json(saved(json.dumps(content), encoding)) == content


@pytest.mark.parametrize("reader", READERS)
@given(content=st.binary(max_size=40) | st.text('ab1 \t\n\r;,."{}[]:=#\\é', max_size=40))
def test_any_file_gives_a_result_or_a_message(saved, reader, content):
    try:
        assert isinstance(reader(saved(content)), str | dict | list)
    except MegrelError as error:
        assert "sample" in str(error)


def test_nesting_up_to_the_limit_is_read(saved):
    def nested(depth):
        return saved('{"a":' * depth + "1" + "}" * depth)

    assert "a" in read_json(nested(limits.MAX_NESTING))
    with pytest.raises(MegrelError, match="nested"):
        read_json(nested(limits.MAX_NESTING + 1))


CAPPED = """
import resource, sys
from pathlib import Path
from megrel_bids.errors import MegrelError
from megrel_bids.text.structured import read_json, read_toml
from megrel_bids.text.delimited import read_columns

resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30))
resource.setrlimit(resource.RLIMIT_CPU, (20, 20))
for path in sorted(Path(sys.argv[1]).iterdir()):
    try:
        {".json": read_json, ".toml": read_toml, ".tsv": read_columns}[path.suffix](path)
    except MegrelError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap on memory")
def test_limits_hold_under_a_cap_on_memory_and_time(tmp_path):
    contents = {
        "deep.json": '{"a":' + "[" * 10**6,
        "deep.toml": "a = " + "[" * 10**6,
        "dotted.toml": "a." * 10**6 + "a = 1",
        "heading.toml": "[" + '"a".' * 10**5 + "a]",
        "inline.toml": "b = {" + "a." * 10**6 + "a = 1}",
        "cells.tsv": "a\tb\n" + "1\t2\n" * (limits.MAX_TABLE_CELLS // 2 + 1),
        "wide.tsv": "\t".join(map(str, range(10**5))) + "\n" + "1\t2\n" * 10**5,
    }
    for name, text in contents.items():
        (tmp_path / name).write_text(text)
    for name in ("huge.json", "huge.tsv"):
        with (tmp_path / name).open("wb") as sparse:
            sparse.truncate(2**32)
    done = subprocess.run([sys.executable, "-c", CAPPED, tmp_path], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert ["limit" in line for line in done.stdout.splitlines()] == [True] * (len(contents) + 2)
