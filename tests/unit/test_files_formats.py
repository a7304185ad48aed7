"""Compressed files, workbooks, Parquet files and frames give the same table as plain text."""

import gzip
import sys
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from peeropt.files.arrays import read_array
from peeropt.files.frames import frame_sheet
from peeropt.files.table import Table, read_table
from peeropt.protocols.errors import InputError

FRAME = pd.DataFrame(
    {
        "dose": [1.234, None, 0.1 + 0.2],
        "count": pd.array([1200, 3, None], "Int64"),
        "smoker": pd.array([True, None, False], "boolean"),
        "ward": pd.Categorical(["007", None, "Zürich, old"]),
    },
    index=[5, 2, 9],
).assign(id=[1, 2, 3])


def assert_is_the_frame(table):
    assert table.columns == list(FRAME)
    expected = FRAME[["dose", "count", "smoker"]].astype(float)
    for name in expected:
        # A workbook keeps 16 digits.
        np.testing.assert_allclose(table.column(name).numbers(), expected[name], rtol=1e-15)
    labels, codes = table.column("ward").labels()
    assert (labels, codes.tolist()) == (["007", "Zürich, old"], [0, -1, 1])
    assert table.column("id").labels().labels == ["1", "2", "3"]


@pytest.mark.parametrize("suffix", ["gz", "bz2", "xz", "zip"])
def test_compressed_text(tmp_path, suffix):
    FRAME.to_csv(path := tmp_path / f"t.csv.{suffix}", index=False)
    assert_is_the_frame(read_table(path))
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(InputError, match="cannot be unpacked"):
        read_table(path)


def test_zstandard(tmp_path):
    with pa.output_stream(path := tmp_path / "t.csv.zst") as stream:
        stream.write(FRAME.to_csv(index=False).encode())
    assert_is_the_frame(read_table(path))


def test_a_compressed_matrix(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1,2\n3,4\n"))
    assert read_array(tmp_path / "a.csv.gz").tolist() == [[1, 2], [3, 4]]


def test_archives_that_are_too_large_or_hold_several_files(tmp_path, monkeypatch):
    monkeypatch.setattr("peeropt.files.text.MAX_BYTES", 10_000)
    (tmp_path / "t.gz").write_bytes(gzip.compress(b"a,b\n" + b"1,2\n" * 10_000))
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(tmp_path / "t.gz")
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        archive.writestr("a.csv", "a\n1\n")
        archive.writestr("b.csv", "a\n2\n")
    with pytest.raises(InputError, match="holds 2 files"):
        read_table(tmp_path / "t.zip")


def test_parquet_without_the_index_of_pandas(tmp_path, monkeypatch):
    FRAME.to_parquet(path := tmp_path / "t.parquet")
    assert_is_the_frame(read_table(path))
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match=r"peeropt\[parquet\]"):
        read_table(path)


def test_a_workbook_with_a_title_and_two_sheets(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "t.xlsx") as book:
        pd.DataFrame([["Our patients"]]).to_excel(book, sheet_name="rows", index=False, header=False)
        FRAME.to_excel(book, sheet_name="rows", index=False, startrow=2)
        pd.DataFrame({"note": ["1,5"], "dose": [1.234]}).to_excel(book, sheet_name="more", index=False)
    warnings = []
    assert_is_the_frame(table := read_table(path, warn=warnings.append))
    assert table.locate(1, "dose").endswith("row 5, column 1 ('dose')")
    assert warnings == ["t.xlsx has several sheets, and 'rows' was read. Set `sheet` to choose."]
    assert read_table(path, sheet="more").column("dose").numbers().tolist() == [1.234]
    with pytest.raises(InputError, match=r"no sheet is named 'x'. Use one of 'rows', 'more'"):
        read_table(path, sheet="x")


@pytest.mark.parametrize("name", ["t.xlsx", "t.xls", "t.ods", "t.parquet"])
def test_text_under_another_suffix_is_refused(tmp_path, name):
    (tmp_path / name).write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match="Save it again"):
        read_table(tmp_path / name)


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame,
        pl.from_pandas,
        lambda frame: pa.table(frame.reset_index(drop=True)),
        lambda frame: frame.to_dict("list"),
    ],
    ids=["pandas", "polars", "arrow", "dict"],
)
def test_frames(convert):
    assert_is_the_frame(Table(frame_sheet(convert(FRAME), "the frame")))


@pytest.mark.parametrize(
    ("encoding", "word"), [("cp1251", "Москва"), ("cp1250", "Łódź"), ("shift_jis", "東京")]
)
def test_a_code_page_that_is_named(tmp_path, encoding, word):
    for written in (encoding, "utf-8-sig"):
        (tmp_path / "t.csv").write_text(f"town,n\n{word},1\n", written)
        assert read_table(tmp_path / "t.csv", encoding).labels("town") == [word]


@pytest.mark.parametrize(
    ("encoding", "cause"), [("ascii", "line 2: .*not text in ascii"), ("hex", "unknown"), ("cp0", "unknown")]
)
def test_a_wrong_code_page(tmp_path, encoding, cause):
    (tmp_path / "t.csv").write_text("town,n\nŁódź,1\n", "cp1250")
    with pytest.raises(InputError, match=cause):
        read_table(tmp_path / "t.csv", encoding)


@pytest.mark.parametrize(
    ("text", "is_suspect"),
    [
        ("0,1,2\n4,5,6\n", True),
        ("0\n1.0\n2.5\n", True),
        ("0\n1\n2\n", False),
        ("0.0,1\n4,5\n", False),
        ("0,1\n", False),
    ],
)
def test_a_matrix_that_starts_like_the_header_of_pandas(tmp_path, text, is_suspect):
    (tmp_path / "a.csv").write_text(text)
    warnings = []
    assert len(read_array(tmp_path / "a.csv", warnings.append)) == text.count("\n")
    assert len(warnings) == is_suspect
