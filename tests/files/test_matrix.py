"""A text matrix of complex coefficients."""

import io

import numpy as np
import pytest
import scipy.io
from support import ROOT
from trace_support import error_of, read

from mecgym import InputError
from mecgym.files import read_file

pytestmark = pytest.mark.usefixtures("cli")
CASE = ROOT / "tests/files/cases/complex_gains.csv"
FLAGS = "--env Paper-v0 --axes users,subcarriers --noise-w 0.01"
COEFFICIENTS = np.array([[0.5 + 0.25j, -1.5 - 0.5j], [2 + 1j, 0.1 - 0.3j]])
GAINS = [[31.25, 250], [500, 10]]  # The first is (0.5**2 + 0.25**2) / 0.01.


def saved_by_numpy(**options):
    text = io.StringIO()
    np.savetxt(text, COEFFICIENTS, **options)
    return text.getvalue()


def gains_of(source, flags=""):
    return read(source, f"{FLAGS} {flags}").instances[0].gain_to_noise


def test_it_is_read_as_a_complex_mat_file_is(tmp_path):
    scipy.io.savemat("x.mat", {"array": COEFFICIENTS})
    assert read(CASE, FLAGS) == read(tmp_path / "x.mat", FLAGS)
    np.testing.assert_allclose(gains_of(CASE), GAINS)


WRITTEN = [
    saved_by_numpy(),
    saved_by_numpy(delimiter=","),
    saved_by_numpy(delimiter="\t", header="Measured on the roof"),
    "(0.5+0.25j),(-1.5-0.5j)\n(2+1j),(0.1-0.3j)\n",
    "(-0.5+0.25j),(-1.5+-0.5j)\n(2+1j),(0.1+-0.3j)\n",
    "5e-01+2.5E-1i,-1.5e+00-5e-1I\n2+i,.1-.3i\n",
    "0.5 + 0.25i, -1.5 - 0.5i\n2 +1i, 0.1- 0.3i\n",
    "   0.5000 + 0.2500i  -1.5000 - 0.5000i\n   2.0000 + 1.0000i   0.1000 - 0.3000i\n",
    "0.5+ 0.25i -1.5- 0.5i\n2+1i 0.1 - 0.3i\n",
    "( 0.5 +0.25j) (-1.5 -0.5j)\n(2 + 1j) (0.1 -0.3j)\n",
    "0,5+0,25i;-1,5-0,5i\n2+1i;0,1-0,3i\n",
    "0,5+0,25i -1,5-0,5i\n2+1i 0,1-0,3i\n",
    '"0,5+0,25i","-1,5-0,5i"\n2+1i,"0,1-0,3i"\n',
]


@pytest.mark.parametrize("text", WRITTEN)
def test_cells_as_programs_write_them(text):
    np.testing.assert_allclose(gains_of(text), GAINS)


@pytest.mark.parametrize("text", WRITTEN)
def test_without_axes_the_error_asks_for_them(text):
    assert "--axes must name its axes" in error_of(text, "--env Paper-v0")
    with pytest.raises(InputError, match="--axes must name its axes"):
        read_file("x.csv")


@pytest.mark.parametrize(
    ("text", "gains"),
    [
        ("-2,3j\n1e-1j,(-1)\n", [[400, 900], [1, 100]]),
        ("-2 3i\n-i 1\n", [[400, 900], [100, 100]]),
        ("3+4i\n-2i\n", [[2500], [400]]),
        ("0,3+4i\n", [[0, 2500]]),
    ],
)
def test_purely_real_and_purely_imaginary_cells(text, gains):
    np.testing.assert_allclose(gains_of(text), gains)


def test_an_ambiguous_mark_is_not_guessed():
    text = "1+2i;3+1,000i\n"
    assert "row 1, column 2: '+1,000' could have a decimal mark" in error_of(text, FLAGS)
    np.testing.assert_allclose(gains_of(text, "--decimal comma"), [[500, 1000]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1+2i,3+4i\n5+6i,7+8\n", "row 2, column 2: '7+8' is not a finite number"),
        ("1+2i,3+4k\n5+6i,7+8i\n", "row 1, column 2: '3+4k' is not a finite number"),
        ("1+2i,3+4i\n(5+6i,7+8i\n", "row 2, column 1: '(5+6i' is not a finite number"),
        ("1+2i,3+1e999i\n", "row 1, column 2: '3+1e999i' is not a finite number"),
        ("NaN+NaNi,NaN+NaNi\n1+2i,3+4i\n", "row 1, column 1: 'NaN+NaNi' is not a finite number"),
        ("1+2i,3+4i\n,7+8i\n", "row 2, column 1: the cell is empty"),
        ("1+2i 3+4i\n5+6i\n7i 8i\n", "row 2 has 1 cells between its spaces, and not 2"),
        ("1+2i 3+4i\n5+6i\n", "row 1, column 1: '1+2i 3+4i' is not a finite number"),
        ("1+2i,?,?\n1i,2i,3i\n", "row 1, column 2: '?' is not a finite number"),
        ("1 +2i 3 -4i\n", "row 1, column 1: '1 +2i' could be one number or two"),
        ("0,1\n(1+2j),(3+4j)\n", "row 1, column 1: this row counts from 0"),
        (",0,1\n0,(1+2j),(3+4j)\n", "row 1, column 1: this row counts from 0"),
        ("0,(1+2j)\n1,(3+4j)\n", "row 1, column 1: this column counts from 0"),
    ],
)
def test_what_is_wrong_is_named_by_row_and_column(text, message):
    assert message in error_of(text, FLAGS)
