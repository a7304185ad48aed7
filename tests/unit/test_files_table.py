import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from peeropt.files.table import fold, read_table
from peeropt.protocols.errors import InputError


@pytest.fixture
def load(tmp_path):
    def load(text):
        path = tmp_path / "data.csv"
        path.write_text(text, encoding="utf-8")
        return read_table(path)

    return load


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1.5,2\n-3,4.125\n",
        "a;b\n1,5;2\n-3;4,125",
        "a\tb\n1.5\t2\n−3\t4.125\n",
        "a,\tb\n1.5,\t2\n-3,\t4.125\n",
        "sep=|\na|b\n1,5|2\n-3|4,125\n",
        'a,b\n"1,5",2\n-3,"4,125"\n',
        ' "a" , "b" \n 1.5 , "2"\n-3,4125e-3\n',
        "AgentReport,,\n,,\na,b,\n1.5,2,\n\n  \n-3,4.125\n,,\n",
        "AgentReport, May\na;b\n1,5;2\n-3;4,125\n",
        "# Exported: 2024-01-01\n# by: me, myself\na,b\n1.5,2\n-3,4.125\n",
        "# a,b\n1.5,2\n-3,4.125\n",
        "Group,\na,b\n1.5,2\n-3,4.125\n",
        ",a,,b\n,1.5,,2\n,-3,,4.125\n",
        "a b\n1.5 2\n-3 4.125\n",
        "Exported in May, by hand\n    a      b\n  1.5      2\n   -3  4.125\n",
        '"a" "b"\n1,5 2\n-3 4,125\n',
        "# a b\n1.5 2\n-3 4.125\n",
    ],
)
def test_dialects_give_the_same_table(load, text):
    table = load(text)
    assert (table.columns, len(table)) == (["a", "b"], 2)
    values = table.numbers(["b", "a"])
    assert values.tolist() == [[2, 1.5], [4.125, -3]]
    assert values.flags.c_contiguous


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n", "line 1: .*no data"),
        (",,\n,,\n", "every cell is empty"),
        ("Title\n1,2\n3,4\n", "line 2: .*no header"),
        ("a,b,a\n1,2,3\n", "columns 1 and 3 are both named 'a'"),
        ("a,b\n1,2\n3\n", "line 3: .*1 cell"),
        ("a,b\nx,1,2\ny,3,4\n", "line 2: .*3 cell"),
        ("a\n1,5\n2,5\n", "line 2: .*decimal commas"),
        ('a,b\n1,"x\n2,y\n', "line 2: .*quotes"),
        (",a\n0,5\n1,6\n", "column 1: .*no name"),
        ("a,b\n1,2\n\n3,\n", r"line 4, column 2 \('b'\): .*missing"),
        ("a,b\n1,2\n3,4\nTotal,6\n", "line 4: .*totals"),
        ("a,b\n1,1_0\n", "'1_0' is not a number"),
        ("a,b\n1,nan\n", "not a finite"),
        ("a,b\n1,1e999\n", "not a finite"),
        ("a,b\n1,1.5 2\n", "several numbers"),
        ("a b\n1 2\n3 old town\n4 5\n", "line 3: .*3 cell"),
        ("a;b\n1;1.234\n", "'1.234' may have a thousands"),
        ("a\tb\n1\t1,234\n", "'1,234' may have a thousands"),
        ("a;b\n0,5;1.234\n", "'1.234' may have a thousands"),
        ("a;b\n0,5;1.23,5\n", "is not a number"),
        ("a;b\n1;1.234,5\n1;1,234.5\n", "mixes decimal points and commas"),
        ("a;b\n1;1.234,5\n1;2.5\n", "mixes decimal points and commas"),
        ('a,b\n1,"1,234"\n', "thousands"),
        ("a;b\n1,5;1\n2.5;1\n", "mixes decimal points and commas"),
    ],
)
def test_refusals_name_the_cause(load, text, message):
    def read_everything():
        table = load(text)
        table.numbers(table.columns)

    with pytest.raises(InputError, match=rf"data\.csv.*{message}"):
        read_everything()


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1,200.5", "12,345", "7.25"], [1200.5, 12345, 7.25]),
        (["1.200,5", "12.345", "7,250"], [1200.5, 12345, 7.25]),
        (["1 200,5", "-12\u00a0345", "7,250"], [1200.5, -12345, 7.25]),
        (["1'200.5", "1\u202f000\u202f000"], [1200.5, 1e6]),
        (["1,200,000", "12,345"], [1.2e6, 12345]),
    ],
)
@pytest.mark.parametrize("delimiter", ",;\t")
def test_thousands_separators_that_leave_no_doubt(load, cells, values, delimiter):
    table = load(f"a{delimiter}b\n" + "".join(f'1{delimiter}"{cell}"\n' for cell in cells))
    assert table.numbers(["b"])[:, 0].tolist() == values


@pytest.mark.parametrize("delimiter", " \t,;")
def test_row_names_as_r_writes_them(load, delimiter):
    rows = [['"dose"', '"old town"'], ['"1"', "2.5", '"a, b"'], ['"7"', "NA", '"c"']]
    table = load("".join(delimiter.join(row) + "\n" for row in rows))
    assert table.columns == ["", "dose", "old town"]
    np.testing.assert_array_equal(table.column("dose").numbers(), [2.5, np.nan])
    assert table.labels("old town") == ["a, b", "c"]


def test_r_escapes_a_quote_with_a_backslash(load):
    assert load('"size" "n"\n"1" "5\\" disk" 2\n').labels("size") == ['5" disk']


def test_booleans_and_missing_values(load):
    table = load("a;b\nTRUE;None\nfalse;NA\n;null\nn/a;\n1,5;.\n")
    np.testing.assert_array_equal(table.column("a").numbers(), [1, 0, np.nan, np.nan, 1.5])
    labels, codes = table.column("b").labels()
    assert (labels, codes.tolist()) == (["None", "null"], [0, -1, 1, -1, -1])


def test_unused_columns_may_hold_anything(load):
    table = load(',note,x\n0,"two\nlines; too",1.234\n1,,2\n')
    assert table.columns == ["", "note", "x"]
    assert table.numbers(["x"]).tolist() == [[1.234], [2]]
    with pytest.raises(InputError, match=r"line 4, column 2 .*missing"):
        table.labels("note")


def test_find(load):
    table = load("Mean Radius,ab,AB,Na\n1,2,3,4\n")
    assert fold(" Mean  RADIUS ") == fold("mean radius")
    assert table.find(" mean  radius") == "Mean Radius"
    assert table.find("AB") == "AB"
    for name, message in [("Ab", "'ab' or 'AB'"), ("mean_radius", "mean 'Mean Radius'"), ("z", "one of")]:
        with pytest.raises(InputError, match=message):
            table.find(name)


def test_label_values(load):
    table = load("n;text;odd;grouped\n10; yes ;1_0;1.000\n9,5;no;nan;2.000\n")
    assert table.labels("n") == ["10", "9,5"]
    assert table.label_values("n") == [10.0, 9.5]
    assert table.label_values("text") == ["yes", "no"]
    assert table.label_values("odd") == ["1_0", "nan"]
    with pytest.raises(InputError, match="thousands"):
        table.label_values("grouped")


def test_long_table_keeps_order_and_line_numbers(load):
    table = load("a,b\n" + "".join(f"{row},1\n" for row in range(30_000)) + "30000,oops\n")
    assert table.numbers(["a"])[:, 0].tolist() == list(range(30_001))
    with pytest.raises(InputError, match="line 30002, column 2"):
        table.numbers(["b"])


@settings(derandomize=True, deadline=None)
@given(
    arrays(
        float, array_shapes(min_dims=2, max_dims=2), elements={"allow_nan": False, "allow_infinity": False}
    ),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,"]),
)
def test_round_trip_is_exact(tmp_path_factory, values, style):
    delimiter, mark = style
    names = [f"c{column}" for column in range(values.shape[1])]
    rows = [
        ["id", *names],
        *(["r", *(f"{value:.17e}".replace(".", mark) for value in row)] for row in values),
    ]
    path = tmp_path_factory.getbasetemp() / "round.csv"
    path.write_text("\n".join(map(delimiter.join, rows)))
    np.testing.assert_array_equal(read_table(path).numbers(names), values, strict=True)
