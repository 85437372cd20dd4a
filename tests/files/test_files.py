"""Scenario files and matrix files."""

import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_array_equal
from scipy import io, sparse

ASSUMED = """
[assumed]
F = [[1, 0.5], [0, 1]]
H = [1, 1]
R = 1
Q = 1
P0 = [10, inf]
steps = 3
states = ["höhe", "größe"]
"""
STACK = np.array([[[1, 2], [3, 4]], [[5, 6], [7, 9.5]]])


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8", **files):
        for name, content in files.items():
            (tmp_path / f"{name}.csv").write_bytes(content)
        (tmp_path / "scenario.toml").write_bytes(text.encode(encoding))
        return tc.load(tmp_path / "scenario.toml")

    return load


def test_the_truth_holds_only_what_differs(load):
    scenario = load(
        ASSUMED
        + """
        [[assumed.sources]]
        kind = "GaussMarkov"
        name = "drag"
        sigma = 1
        tau = 2
        dynamics = { "größe" = [1, 2] }
        [truth]
        R = 4
        [[truth.sources]]
        name = "drag"
        sigma = 3
        [[truth.sources]]
        kind = "Shaped"
        name = "s"
        F = 0.5
        Q = 1
        P0 = 1
        measurement = 1
        [outputs]
        sum = { "höhe" = 1, "größe" = 1 }
        [requirements]
        sum = [2, { limit = 1, stage = "smoothed", start = 1 }]
        """
    )
    assumed, truth = scenario
    assert truth.states == ("höhe", "größe", "drag", "s")
    assert (assumed.P0[2, 2], truth.P0[2, 2], truth.R, truth.F[1, 1, 2]) == (1, 9, 4, 2)
    assert scenario.requirements == (
        tc.Requirement("sum", 2),
        tc.Requirement("sum", 1, "smoothed", (1, None)),
    )
    assert tc.analyze(*scenario, outputs=scenario.outputs).states == ("sum",)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_encodings_and_line_ends(load, encoding):
    assert load(ASSUMED.replace("\n", "\r\n"), encoding).assumed.states == ("höhe", "größe")


def test_a_legacy_code_page_is_guessed_aloud_or_given(load, tmp_path):
    with pytest.warns(tc.FileWarning, match="read as cp1252"):
        assert load(ASSUMED, "cp1252").assumed.states == ("höhe", "größe")
    (tmp_path / "dos.toml").write_bytes(ASSUMED.encode("cp850"))
    assert tc.load(tmp_path / "dos.toml", encoding="cp850").assumed.states == ("höhe", "größe")


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("q = 1", r"scenario.toml: \[assumed\]: there is no key 'q'; did you mean 'Q'"),
        ("[truht]", "did you mean 'truth'"),
        ("[truth]\nR = -1", r"\[truth\]: R gives 'y0' the negative variance"),
        ("[truth.sources]\nname = 'b'", "double brackets"),
        ("[[truth.sources]]\nname = 'b'\nkind = 'bias'", "did you mean 'Bias'"),
        ("[[truth.sources]]\nname = 'b'\nknd = 'Bias'", "did you mean 'kind'"),
        ("[[truth.sources]]\nnmae = 'b'", "did you mean 'name'"),
        ("[[truth.sources]]\nname = 'b'\nkind = 'Bias'\nsgima = 1", "did you mean 'sigma'"),
        ("[[truth.sources]]\nname = 'b'\nkind = 'Bias'", "source 'b': sigma is required"),
        ("G = { flie = 'G.csv' }", "did you mean 'file'"),
        ("G = { file = 'G.csv' }", "G: cannot read .*G.csv: No such file"),
        ("G = { file = 'G.py' }", "must be a .npy, .npz, .csv or .mat file"),
        ("x0 = '__import__(\"os\")'", "x0 must hold real numbers, not text"),
        ("x0 = [1,", "not valid TOML"),
        ("[requirements]\n'höhe' = -1", "must be a positive number"),
        ("[requirements]\n'höhe' = { limt = 1 }", "did you mean 'limit'"),
        ("[requirements]\nboth = { limit = 1, states = ['höhe', 'x'] }", "there is no state 'x'"),
        ("[requirements]\n'höhe' = { limit = 1, probability = 95 }", "between 0 and 1"),
        ("[requirements]\n'höhe' = { limit = 1, times = [1e3, inf] }", "holds no step"),
        ("[requirements]\n'höhe' = { limit = 1, times = [0, 1], start = 0 }", "not both"),
    ],
)
def test_mistakes_are_named(load, more, message):
    with pytest.raises(tc.ModelError, match=message):
        load(ASSUMED + more)


def test_a_later_format_and_a_huge_file_are_refused(load, tmp_path):
    with pytest.raises(tc.ModelError, match="reads only format 1"):
        load("format = 2\nnew = 1\n" + ASSUMED)
    with (tmp_path / "huge.toml").open("wb") as file:
        file.truncate(101_000_000)
    with pytest.raises(tc.ModelError, match="101 MB, and the limit is 100 MB"):
        tc.load(tmp_path / "huge.toml")


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-0.001\n1200,4\n",
        "\ufeff1,5;-0,001\r\n1.200,0;4\r\n",
        "sep=;\n1,5;-1e-3\n1200;4",
        "Influence, of run 7\n\na,b\n1.5, -1.0D-3,\n\n1.2d3,+4,\n,,\n",
        "  1.5000000e+00  -1.0000000e-03\n  1.2000000e+03   4.0000000e+00\n",
        '# exported\n\ta\tb\nx\t1.5\t\u22120.001\ny\t"1,200.0"\t4',
    ],
)
def test_a_matrix_as_people_save_it(load, text):
    model = load(ASSUMED + "G = { file = 'G.csv' }", G=text.encode()).assumed
    assert_array_equal(model.G, [[1.5, -0.001], [1200, 4]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"1,2\n3", "line 2: 1 entries, but line 1 has 2"),
        (b"1,O\n3,4", "line 1: 'O' is not a number"),
        (b"1,,2\n3,4,5", "line 1: an entry has no value"),
        (b"1,5;2.5\n3;4", "decimal comma, but '2.5' a decimal point"),
        (b"1,234\t2\n3\t4", "could have decimals or thousands"),
        (b"1.234;2\n1,5;4", "'1.234' could have decimals or thousands, beside '1,5'"),
        (b"1,2.5\n#REF!,2\n3,4", "line 2: '#REF!' is not a number"),
        (b"NaN,NaN\n1,2.5\n3,4", "line 1: an entry has no value"),
        (b"NaN,1\nNaN,2", "line 1: an entry has no value"),
        (b"a,b\n", "holds no numbers"),
        (b"PK\x03\x04", "Excel"),
    ],
)
def test_a_doubtful_matrix_is_refused(load, text, message):
    with pytest.raises(tc.ModelError, match=message):
        load(ASSUMED + "G = { file = 'G.csv' }", G=text)


@pytest.mark.parametrize(
    ("text", "message"), [(b"0,125\n0,5", "read as two numbers"), (b"0,1\n1.0,2.0", "header")]
)
def test_a_matrix_with_a_second_meaning_is_read_aloud(load, text, message):
    with pytest.warns(tc.FileWarning, match=message):
        load(ASSUMED + "G = { file = 'G.csv' }", G=text)


def save_73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file.create_dataset(name, data=value.T).attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize(
    "save", [io.savemat, lambda *a: io.savemat(*a, do_compression=True), save_73]
)
def test_time_is_matlabs_last_axis(load, tmp_path, save):
    u, row = np.array([[1.0, 2], [3, 4]]), np.array([[7.0, 8, 9]])
    save(
        tmp_path / "run.mat",
        {"F": np.dstack(STACK), "u": u.T, "x0": u[:, :1], "d": row, "times": row},
    )
    entries = "\n".join(
        f"{k} = {{ file = 'run.mat', name = '{k}' }}" for k in ("F", "u", "x0", "d", "times")
    )
    model = load(f"[assumed]\nH = [1, 1]\nR = 1\nP0 = 1\n{entries}").assumed
    for found, expected in (model.F, STACK), (model.u, u), (model.x0, [1, 3]), (model.d, row.T):
        assert_array_equal(found, expected)
    with pytest.raises(tc.ModelError, match="no array 'time'; did you mean 'times'"):
        load(ASSUMED + "dt = { file = 'run.mat', name = 'time' }")


def test_numpy_files_and_sparse_matrices(load, tmp_path):
    (tmp_path / "in").mkdir()
    np.save(tmp_path / "in" / "G.npy", STACK)
    np.savez(tmp_path / "G.npz", G=STACK)
    for file in r"in\G.npy", "G.npz":
        assert_array_equal(load(ASSUMED + f"G = {{ file = '{file}' }}").assumed.G, STACK)
    io.savemat(tmp_path / "G.mat", {"G": sparse.csc_array(STACK[0])})
    assert_array_equal(load(ASSUMED + "G = { file = 'G.mat' }").assumed.G, STACK[0])


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_nothing_is_unpickled(load, tmp_path):
    objects = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "b.npz", format=1, kind=objects)
    (tmp_path / "c.npy").write_bytes(pickle.dumps(objects))
    for entry in "file = 'a.npy'", "file = 'b.npz', name = 'kind'", "file = 'c.npy'":
        with pytest.raises(tc.ModelError, match="never loaded"):
            load(ASSUMED + f"G = {{ {entry} }}")
    with pytest.raises(tc.ModelError, match="never loaded"):
        tc.load(tmp_path / "b.npz")
    assert not (tmp_path / "sprung").exists()
