import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse
from scipy.io import mmwrite

from peeropt.files.arrays import read_array, read_matrix
from peeropt.protocols.errors import InputError

BANNER = "%%MatrixMarket matrix "
WRITERS = [
    ("npy", lambda path, values: np.save(path, np.asfortranarray(values))),
    ("npz", np.savez_compressed),
    ("npz", lambda path, values: sparse.save_npz(path, sparse.csc_array(values))),
    ("npz", lambda path, values: sparse.save_npz(path, sparse.coo_matrix(values))),
    ("mtx", mmwrite),
    ("mtx", lambda path, values: mmwrite(path, sparse.coo_array(values))),
    ("csv", lambda path, values: np.savetxt(path, values, delimiter=",")),
]


@pytest.mark.parametrize(("suffix", "write"), WRITERS)
@settings(derandomize=True, deadline=None, max_examples=25)
@given(values=arrays(float, array_shapes(min_dims=2, max_dims=2)))
def test_round_trip(tmp_path_factory, suffix, write, values):
    path = tmp_path_factory.getbasetemp() / f"round.{suffix}"
    write(path, values)
    result = read_array(path)
    np.testing.assert_array_equal(result, values, strict=True)
    assert result.flags.c_contiguous


@pytest.mark.parametrize("values", [np.array(3), np.arange(3, dtype=">i2"), np.eye(2, dtype=bool)])
def test_shape_is_kept_and_type_is_widened(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    np.testing.assert_array_equal(read_array(tmp_path / "a.npy"), values.astype(float), strict=True)


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("a.CSV", "1\n-inf\n", [[1], [-np.inf]]),
        ("a.csv", "1,2,\n", [[1, 2]]),
        ("a.csv", "Title\nx;y\n1,5;2\n", [[1.5, 2]]),
        ("a.mtx", BANNER + "coordinate pattern symmetric\n% note\n2 2 1\n2 1", [[0, 1], [1, 0]]),
        ("a.mtx", BANNER + "array integer skew-symmetric\n2 2\n3\n", [[0, -3], [3, 0]]),
    ],
)
def test_text_formats(tmp_path, name, text, expected):
    (tmp_path / name).write_text(text)
    assert read_array(tmp_path / name).tolist() == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xlsx", "1", "unknown type"),
        ("a.npy", "1,2", "not a valid .npy"),
        ("a.csv", "1,x\n2,3\n", "line 1, column 2"),
        ("a.csv", "NA\n2\n", "line 1, column 1"),
        ("a.csv", ",2,\n1,2,3\n4,5,6\n", "line 1, column 1: .*missing"),
        ("a.csv", "1\n2,3\n4,5\n", "line 2"),
        ("a.csv", ",x\n0,2\n", "no name"),
        ("a.mtx", BANNER + "array real general\n1 1\n1,5\n", "line 3"),
        ("a.mtx", BANNER + "array integer general\n1 1\n1.5\n", "line 3"),
        ("a.mtx", BANNER + "array complex general\n1 1\n1 2\n", "complex"),
        ("a.mtx", BANNER + "array real symmetric\n2 2\n1\n", "3 entries, but 1"),
        ("a.mtx", BANNER + "array real symmetric\n2 3\n1\n", "square"),
        ("a.mtx", BANNER + "coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1\n", "one triangle"),
        ("a.mtx", BANNER + "coordinate real general\n2 2 1\n3 1 1\n", "not a valid .mtx"),
        ("a.mtx", BANNER + "coordinate real general\n99999 99999 0\n", "over the limit"),
    ],
)
def test_bad_text_is_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_array(tmp_path / name)


@pytest.mark.parametrize(("name", "save"), [("a.npy", np.save), ("a.npz", np.savez)])
@pytest.mark.parametrize("values", [[1j], ["1"], [None]])
def test_only_real_numbers(tmp_path, name, save, values):
    save(tmp_path / name, np.array(values))
    with pytest.raises(InputError, match="Save real numbers"):
        read_array(tmp_path / name)


def test_size_is_judged_from_the_header(tmp_path):
    with (tmp_path / "a.npy").open("wb") as stream:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(stream, header)
    sparse.save_npz(tmp_path / "a.npz", sparse.coo_array((10**6, 10**6)))
    for name in ("a.npy", "a.npz"):
        with pytest.raises(InputError, match="over the limit"):
            read_array(tmp_path / name)


def test_unusable_archives(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, Q=[1], r=[2])
    with pytest.raises(InputError, match="2 arrays"):
        read_array(path)
    np.savez(path, format="csr", shape=[1, 1], data=[1.0], indices=[7], indptr=[0, 1])
    with pytest.raises(InputError, match="not a valid"):
        read_array(path)


@pytest.mark.parametrize("shape", [(50_000_000, 50_000_000), (9_000_000, 9_000_000), (50_000_000, 1)])
@pytest.mark.parametrize("suffix", ["mtx", "npz"])
def test_a_tiny_file_cannot_claim_a_vast_shape(tmp_path, shape, suffix):
    path = tmp_path / f"Q.{suffix}"
    if suffix == "mtx":
        path.write_text("%%MatrixMarket matrix coordinate real general\n{} {} 1\n1 1 2.0\n".format(*shape))
    else:
        sparse.save_npz(path, sparse.coo_array(([2.0], ([0], [0])), shape))
    with pytest.raises(InputError, match="stores only 1 entries"):
        read_matrix(path)
