"""`.mat` files. Those in `octave` are from its `make.m`, and some are MATLAB's own, from SciPy."""

import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_array_equal
from scipy import io, sparse
from truecov._files.matlab.arrays import list_arrays, read_variable

OCTAVE = Path(__file__).parent / "octave"
SCIPY = Path(io.matlab.__file__).parent / "tests" / "data"
WIDE = np.array([[1.0, 2, 3], [4, 5, 6]])
STAMPS = np.array([[1800000000000000001, 1800000000000000003]])
MADE = {
    "number": [[np.pi]],
    "wide": WIDE,
    "stack": [[[1, 7], [3, 9], [5, 11]], [[2, 8], [4, 10], [6, 12]]],
    "gaps": [[np.nan, np.nan, np.inf, -np.inf]],
    "flag": [[1]],
    "mask": [[1, 0], [1, 1]],
    "identity": np.eye(2, 3),
    "moved": np.eye(3)[:, [1, 2, 0]],
    "moved_rows": np.eye(3)[[1, 2, 0]],
    "span": [[0, 0.1, 0.2, 0.3]],
    "down": [[5, 3, 1]],
    "none": np.zeros((0, 0)),
    "short": [[1.5, 2], [3, 4]],
    "small": [[-3]],
    "stamps": STAMPS,
    "thin": [[0, 2, 0], [3, 0, 0]],
    "gnss.clock.drift": [[1], [2]],
    "gnss.thin": [[0, 2, 0], [3, 0, 0]],
    "gnss.variance": [[3]],
    "last": [[4]],
}


@pytest.mark.parametrize("file", ["text.mat", "v7.mat", "windows"])
def test_what_octave_saves(file, tmp_path):
    path = OCTAVE / file
    if file == "windows":
        path = tmp_path / "windows.mat"
        path.write_bytes((OCTAVE / "text.mat").read_bytes().replace(b"\n", b"\r\n"))
    assert list_arrays(path) == {name: np.shape(value) for name, value in MADE.items()}
    for name, value in MADE.items():
        expected = np.asarray(value, np.int64 if name == "stamps" else float)
        assert_array_equal(read_variable(path, name), expected, name, strict=True)


@pytest.mark.parametrize("file", ["text.mat", "v7.mat"])
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gnss", "is a struct; name one of its arrays: 'gnss.clock.drift', 'gnss.thin'"),
        ("gnss.varance", "did you mean 'gnss.variance'"),
        ("drift", "'gnss.clock.drift'"),
        ("number.x", "has no array 'number.x'"),
        ("passes.number", "'passes' in .* is a struct array"),
        ("passes(2).number", "is a struct array"),
        ("cells{1}", "is a cell array; .* The file's arrays are "),
        ("gnss.list", "is a cell array"),
        ("gnss.label", "is text"),
        ("imaginary", "is complex"),
        (None, "say which with name ="),
    ],
)
def test_what_is_no_array_is_named(file, name, message):
    with pytest.raises(tc.ModelError, match=message):
        read_variable(OCTAVE / file, name)


@pytest.mark.parametrize("kind", ["binary", "hdf5", "zip"])
def test_octaves_other_formats_are_told_to_use_v7(kind):
    with pytest.raises(tc.ModelError, match=f"is .*{kind}.*; save it with -v7"):
        read_variable(OCTAVE / f"{kind}.mat", "wide")


def test_save_ascii_has_one_array_and_no_names(tmp_path):
    assert_array_equal(read_variable(OCTAVE / "ascii.mat", None), WIDE)
    with pytest.raises(tc.ModelError, match="keeps no names"):
        read_variable(OCTAVE / "ascii.mat", "wide")
    (tmp_path / "two.mat").write_text("1 2\n3\n")
    with pytest.raises(tc.ModelError, match=r"not one matrix.*-v7"):
        read_variable(tmp_path / "two.mat", None)


def write_73(group, variables):
    """As MATLAB lays them out."""
    for name, value in variables.items():
        kind = "double"
        if isinstance(value, dict):
            write_73(item := group.create_group(name), value)
            kind = "struct"
        elif sparse.issparse(value):
            item = group.create_group(name)
            item["jc"], item.attrs["MATLAB_sparse"] = np.uint64(value.indptr), value.shape[0]
            if value.nnz:
                item["data"], item["ir"] = value.data, np.uint64(value.indices)
        else:
            item = group.create_dataset(name, data=np.atleast_2d(value).T)
        item.attrs["MATLAB_class"] = np.bytes_(kind)


def save_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        write_73(file, variables)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("save", [io.savemat, save_73])
def test_fields_of_structs(save, tmp_path):
    inner = {"thin": sparse.csc_array(WIDE), "zeros": sparse.csc_array((2, 3)), "t": STAMPS}
    save(path := tmp_path / "m.mat", {"a": {"wide": WIDE, "b": inner}})
    expected = {"a.wide": WIDE, "a.b.thin": WIDE, "a.b.zeros": 0 * WIDE, "a.b.t": STAMPS}
    assert list_arrays(path) == {name: value.shape for name, value in expected.items()}
    for name, value in expected.items():
        assert_array_equal(read_variable(path, name), value, strict=True)
    save(path, {"a": {"b": {"wide": WIDE}}})
    assert_array_equal(read_variable(path, None), WIDE)
    save(path, {"a": {"vast": sparse.csc_array((10**9, 9))}})
    with pytest.raises(tc.ModelError, match="the limit is 4,000 MB"):
        read_variable(path, "a.vast")


def test_what_is_no_array_in_v73(tmp_path):
    save_73(path := tmp_path / "m.mat", {"x": 1.0, "t": np.uint32([1, 2]), "passes": {}})
    with h5py.File(path, "a") as file:
        file["t"].attrs["MATLAB_class"] = np.bytes_("table")
        file["passes"].create_dataset("x", data=[file["x"].ref] * 2, dtype=h5py.ref_dtype)
        file["far"] = h5py.ExternalLink("other.mat", "x")
    assert list_arrays(path) == {"x": (1, 1)}
    for name, kind in ("t.x", "a table"), ("passes.x", "a struct array"), ("far", "a link"):
        with pytest.raises(tc.ModelError, match=f"is {kind}"):
            read_variable(path, name)


def element(kind, content):
    return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)


def test_a_table_does_not_hide_the_arrays_of_v7(tmp_path):
    def saved(variables):
        io.savemat(path, variables)
        return path.read_bytes()

    def table(name):
        texts = b"".join(element(1, text) for text in (name, b"MCOS", b"table"))
        return element(14, element(6, struct.pack("<II", 17, 0)) + texts + handle)

    path = tmp_path / "m.mat"
    handle = saved({"h": np.uint32([[1]])})[128:]
    flags, shape = element(6, struct.pack("<II", 2, 0)), element(5, struct.pack("<ii", 1, 1))
    names = element(1, b"s") + struct.pack("<HHi", 5, 4, 2) + element(1, b"t\0x\0")
    holder = element(14, flags + shape + names + table(b"") + handle)
    wide = saved({"wide": WIDE})
    path.write_bytes(wide[:128] + table(b"log") + holder + wide[128:])
    assert list_arrays(path) == {"s.x": (1, 1), "wide": (2, 3)}
    assert_array_equal(read_variable(path, "wide"), WIDE)
    for name in "log.range", "s.t":
        with pytest.raises(tc.ModelError, match="is a table"):
            read_variable(path, name)


def test_plain_hdf5_is_transposed_aloud(tmp_path):
    with h5py.File(path := tmp_path / "m.mat", "w") as file:
        file["wide"], file["symmetric"], file["marked"] = WIDE, np.eye(2), WIDE
        file["marked"].attrs["MATLAB_class"] = np.bytes_("double")
    with pytest.warns(tc.FileWarning, match="plain HDF5.*transposed"):
        assert_array_equal(read_variable(path, "wide"), WIDE.T)
    assert_array_equal(read_variable(path, "symmetric"), np.eye(2))
    assert_array_equal(read_variable(path, "marked"), WIDE.T)


@pytest.mark.skipif(not SCIPY.is_dir(), reason="SciPy is installed without its tests")
def test_matlabs_own_files():
    for path in SCIPY.glob("teststructnest_*.mat"):
        assert_array_equal(read_variable(path, "teststructnest.one"), [[1]])
    for path in SCIPY.glob("testmatrix_*.mat"):
        assert_array_equal(read_variable(path, None)[:, :2], [[1, 2], [2, 0], [3, 0]])
    for kind, message in ("object", "is an object"), ("structarr", "struct array"):
        with pytest.raises(tc.ModelError, match=message):
            read_variable(SCIPY / f"test{kind}_7.4_GLNX86.mat", None)


@pytest.mark.parametrize("file", ["text.mat", "v7.mat"])
def test_a_file_that_is_cut_short_gives_its_values_or_an_error(file, tmp_path):
    whole, path = (OCTAVE / file).read_bytes(), tmp_path / file
    for size in range(0, len(whole), 29):
        path.write_bytes(whole[:size])
        try:
            found = read_variable(path, "stack")
        except tc.ModelError:
            continue
        assert_array_equal(found, MADE["stack"])
    with pytest.raises(tc.ModelError, match="cannot read"):
        list_arrays(tmp_path / "absent.mat")
