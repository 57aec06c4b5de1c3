import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from sktframe.io.tables import parse_table

VALUES = [[0, 0.25, 1e-3], [0.5, 2, -0.125]]
SPELLINGS = [
    "0 0.25 1e-3\n0.5 2 -0.125",
    "   0.0000000e+00   2.5000000e-01   1.0000000e-03\r\n   5.0e-01   2.0e+00  -1.25e-01\r\n",
    "0,0.25,0.001,\n,,,\n.5, 2, -0.125,\n\n",
    "0\t0,25\t1,0E-03\r0,5\t2\t\u22120,125\r",
    "sep=;\nMesure é du 3 mai;;\n;;\n0;0,25;0,001\n0,5;2;-0,125\n",
    '"0","0,25","0,001"\n"0,5","2","-0,125"',
    "PSF 2 x 3\n0 0,25 0,001\n\n0,5 2 -0,125",
    "# comment\n% another\n0|0.25|0.001 # note\n0.5|2|-0.125",
    " \tX0\tX1\tX2\n1\t0\t0.25\t0.001\n2\t0.5\t2\t-0.125",
    "X0,X1,X2\n0,0.25,0.001\n0.5,2,-0.125",
    ",0,1,2\n0,0,0.25,0.001\n1,0.5,2,-0.125",
    ";0;0.25;0.001\n;0.5;2;-0.125",
    "h = [0, 0.25, 0.001; 0.5, 2, -0.125];",
]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", SPELLINGS)
def test_usual_spellings(text, encoding):
    assert_array_equal(parse_table(text.encode(encoding)), VALUES)


def test_whole_numbers_and_code_pages():
    assert_array_equal(parse_table("Größe\n1,2,1\n2,4,2".encode("cp1252")), [[1, 2, 1], [2, 4, 2]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,25\n0,5\n0,25", "ambiguous: the commas"),
        ("0,05,0,1\n0,1,1,4", "ambiguous: the commas"),
        ("0,5;0.25\n1;2", "ambiguous: '0,5' on line 1"),
        ("500\t1,200\n20\t30", "thousands"),
        ("0,1,2\n0.1,0.2,0.1", "number the columns"),
        ("1 2 3\n4 5", "Line 2 has 2 numbers"),
        ("1;;3\n4;5;6", "Line 1 has an empty cell"),
        ("0.1 O.2 0.1\n1 2 3", "Line 1 has 'O.2'"),
        ("0.1 O.2\n1 2", "Line 1 has 'O.2'"),
        ("#DIV/0!,0.1,0.2\n1,2,3", "Line 1 has '#DIV/0!'"),
        ("1;#N/A\n2;#N/A\n", "no table"),
        ("just words", "no table"),
        ("abc\0\0\0", "neither text"),
    ],
)
def test_doubtful_tables_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        parse_table(text.encode())


@settings(max_examples=500)
@given(
    st.text('0123456789 ,.;\t\n\r"-e[]#x|', max_size=30).map(str.encode) | st.binary(max_size=30)
)
def test_any_input_gives_a_table_or_an_error(data):
    try:
        table = parse_table(data)
    except ValueError as error:
        assert str(error).startswith(("It ", "Line "))
    else:
        assert table.ndim == 2 and table.size and table.dtype == np.float64
