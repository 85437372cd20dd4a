"""Matrix files with a header, row names or a column of times."""

import numpy as np
import pytest
import truecov as tc
from numpy.testing import assert_array_equal

PLANE = "F=[[1,0],[0,1]]\nH=[1,0]\nR=1\nstates=['n','e']\n"
WALK = "F=1\nH=1\nR=1\nP0=1\nsteps=3\ndt=2\ntime_unit='s'\nsensors=['range']\n"
BIAS = "[[assumed.sources]]\nkind='Bias'\nname='b'\nsigma=1\n"


@pytest.fixture
def load(tmp_path):
    def load(keys, text):
        (tmp_path / "m.csv").write_text(text)
        (tmp_path / "s.toml").write_text("[assumed]\n" + keys.replace("@", "{file='m.csv'}"))
        return tc.load(tmp_path / "s.toml").truth

    return load


@pytest.mark.parametrize(
    "text",
    [
        ",e,n\ne,9,0\nn,0,1\n",
        "Prior, of run 7, final\nstate,E [m],N [m]\n,m,m\ne,9,0\nn,0,1\n",
        "e n\ne 9 0\nn 0 1\n",
        "e,n\n9,0\n0,1\n",
        "e,9,0\nn,0,1\n",
        "# e n\n9 0\n0 1\n",
        "e,n\n9,1\n",
        "e,9\nn,1\n",
        "state,unit,variance\ne,m,9\nn,m,1\n",
        ",0\ne,9\nn,1\n",
        ",0,1\n0,1,0\n1,0,9\n",
        ",e,n\n0,9,0\n1,0,1\n",
        "e,state,n,note\n9,e,0,\n0,n,1,checked\n",
        "a,b\n1,0\n0,9\n",
    ],
)
def test_a_matrix_is_matched(load, text):
    assert_array_equal(load(PLANE + "P0=@", text).P0, np.diag([1, 9]))
    assert_array_equal(load(PLANE + "P0=1\n[truth]\nP0=@", text).P0, np.diag([1, 9]))


@pytest.mark.parametrize("corner", ["", "O"])
def test_a_row_with_a_bad_first_cell_is_no_header(load, corner):
    with pytest.raises(tc.ModelError, match="line 1"):
        load(PLANE + "P0=@", f"{corner},0.5\n0.5,1\n")


def test_labels_that_match_in_part_warn(load):
    with pytest.warns(tc.ModelWarning, match="lacks 'n'"):
        load(PLANE + "P0=@", "e,north\n9,1\n")


HISTORIES = [
    "time,accel\n0,4\n2,5\n4,6\n",
    "accel,time [ms]\n4,0\n5,2000\n6,4000\n",
    "time,accel\nms,m/s^2\n0,4\n2000,5\n4000,6\n",
    "# t accel\n0 4\n2 5\n4 6\n",
    ",accel\n0,4\n1,5\n2,6\n",
    ",time,accel\n0,0,4\n1,2,5\n2,4,6\n",
    "step,accel\n0,4\n1,5\n2,6\n",
    "accel,utc\n4,2031-05-04T00:00:00Z\n5,2031-05-04T00:00:02Z\n6,2031-05-04T00:00:04Z\n",
    "date,time,accel\n2031-05-04,23:59:58,4\n2031-05-05,00:00:00,5\n2031-05-05,00:00:02,6\n",
    "time,accel,note\n0,4,\n2,5,\n4,6,\n",
    "accel\n4\n5\n6\n",
]


@pytest.mark.parametrize("text", HISTORIES)
def test_a_time_column_is_no_input(load, text):
    assert load(WALK + "u=@", text).u.ravel().tolist() == [4, 5, 6]
    model = load(WALK + BIAS + "measurement={range=@}", text)
    assert model.H[:, 0, 1].tolist() == [4, 5, 6]


def test_masks_and_times_have_time_columns_too(load):
    mask = "time,range\n0,1\n2,0\n4,1\n"
    assert load(WALK + "available=@", mask).available.ravel().tolist() == [1, 0, 1]
    assert load(WALK + BIAS + "restarts=@", mask).F[:, 1, 1].tolist() == [1, 0]
    for text in *HISTORIES[:4], *HISTORIES[7:9], ",time\n0,0\n1,2\n2,4\n", "0\n2\n4\n":
        assert load(WALK + "times=@", text).times.tolist() == [0, 2, 4]


def test_doubtful_times_are_named(load):
    with pytest.warns(tc.ModelWarning, match=r"line 4 of .*m\.csv is 6 after"):
        load(WALK + "u=@", "time,accel\n0,4\n2,5\n6,6\n")
    with pytest.raises(tc.ModelError, match="no input"):
        load(PLANE + "P0=1\nsteps=3\nu=@", "time,accel\n0,4\n1,5\n2,6\n")
    with pytest.warns(tc.FileWarning, match="counts up evenly"):
        load(PLANE + "P0=1\nsteps=3\nu=@", "0,4.5\n1,5\n2,6\n")


def test_the_names_of_the_rows_may_stand_last(tmp_path):
    (tmp_path / "p.csv").write_text("b,a,\n9,0,b\n0,1,a\n")
    text = "[assumed]\nF = [[1, 0], [0, 1]]\nH = [1, 0]\nR = 1\nstates = ['a', 'b']\n"
    (tmp_path / "s.toml").write_text(text + "P0 = { file = 'p.csv' }")
    assert tc.load(tmp_path / "s.toml").assumed.P0.tolist() == [[1, 0], [0, 9]]
