"""Matrices in text files and inline."""

import io
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_allclose, assert_array_equal

from streamproc.errors import InputError
from streamproc.formats.matrices import read_matrix

M = [[1.5, -2], [3, 4]]
PAGES = "H(:,:,1) =\n\n  1.0e+03 *\n\n  1 2\n\nH(:,:,2) =\n\n  3 4\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "H.csv"

    def read(text, variable=""):
        path.write_bytes(text.encode())
        return read_matrix(f"{path}{variable}")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "1.5,-2\n3,4",
        "1.5, -2,\n\n3, 4,\n,,\n",
        "1.5,\t-2\n3,\t4",
        "1,5;-2\n3;4\n;\n",
        "1,5\t-2\n3\t4",
        "1,5 -2,0\n3,0 4,0",
        '"1,5","-2"\n"3","4"',
        "sep=;\n1,5;-2\n3;4",
        ",,\n,1.5,-2\n,3,4",
        "Channel,,\n,,\n,1.5,-2\n,3,4",
        "   1.5000000e+00  -2.0000000e+00\n   3.0000000e+00   4.0000000e+00\n",
        "1.5D0 −2\n３\u00a04",
        "1.5 -2;\n3 4;",
        "1.5,-2;\n3,4;",
        "1.5 -2; 3 4",
        "# made today\n1.5 -2  # first\n% 9 9\n3 4",
        "Measured at 2.4 GHz\n\ntx1,tx2\n1.5,-2\n3,4",
        "2x2 channel\n1.5 -2\n3 4",
        "Exported,2024-01-05\nRows:,2\n1.5,-2\n3,4",
        "SNR = 10\n1.5 -2\n3 4",
        "Gain [dB],Gain [dB]\n1.5,-2\n3,4",
        ",0,1\n0,1.5,-2.0\n1,3.0,4.0",
        ",a,b\n7,1.5,-2\n9,3,4",
        ";1;2\n1;1,5;-2\n2;3;4",
        "index,a,b\n0,1.5,-2\n1,3,4",
        "#,a,b\n1,1.5,-2\n2,3,4",
        '"","V1","V2"\n"1",1.5,-2\n"2",3,4',
        ",Tx 1,Tx 2\nRx 1,1.5,-2\nRx 2,3,4",
        "rx1 1.5 -2\nrx2 3 4",
        "     0    1\n0  1.5 -2.0\n1  3.0  4.0\n\n[2 rows x 2 columns]",
        "     a    b\n0  1.5 -2.0\n1  3.0  4.0",
        "| a | b |\n|---|---|\n| 1.5 | -2 |\n| 3 | 4 |",
        "```\n1.5 -2\n3 4\n```",
        ">> H\n\nH =\n\n  2×2 single matrix\n\n  1.5000  -2.0000\n  3.0000  4.0000\n\n>> ",
        "H =\n\n   1.0e-03 *\n\n  Column 1\n\n  1500\n  3000\n\n  Column 2\n\n  -2000\n  4000\n",
        "H = [1.5, ...\n -2 % first\n 3, 4];",
        "H = np.array([[1.5, -2],\n   [3, 4]], dtype=np.float32)",
        "[1.5, -2]\n[3, 4]",
        "#DATA\n#TX1,TX2\n# H dB\n1.5 -2 #RX1\n3 4 #RX2",
        "Samples: 512\n1.5,-2\n3,4",
        "H =\n1.5 -2\n3 4\nsnr =\n10",
    ],
)
def test_ways_to_write_one_matrix(read, text):
    assert_array_equal(read(text), np.array(M, complex), strict=True)


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("2", [[2]]),
        ("H = 2i", [[2j]]),
        ("1\n2\n3", [[1], [2], [3]]),
        ("0,1\n1,0", [[0, 1], [1, 0]]),
        ("0.0,1\n0.5,0.25", [[0, 1], [0.5, 0.25]]),
        ("1,0.5\n2,0.25", [[1, 0.5], [2, 0.25]]),
        ("tx1,tx2\n1,0.5\n2,0.25", [[1, 0.5], [2, 0.25]]),
        ("100,200\n300,400", [[100, 200], [300, 400]]),
        ("1,234;0,5\n1;2", [[1.234, 0.5], [1, 2]]),
        ("0,1\n(1+2j),3j", [[1 + 2j, 3j]]),
        ("0,(1+2j)\n1,3j", [[1 + 2j], [3j]]),
        (" (1+-2j)  (3+4j)", [[1 - 2j, 3 + 4j]]),
        ("1 +      0i        0 - 0.5i", [[1, -0.5j]]),
        (PAGES, [[[1000, 2000]], [[3, 4]]]),
        ("S =\n\nans(:,:,1) =\n\n 1 2\n\nans(:,:,2) =\n\n 3 4\n", [[[1, 2]], [[3, 4]]]),
    ],
)
def test_other_files(read, text, matrix):
    assert_array_equal(read(text), np.array(matrix, complex), strict=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("\n \n", "no numbers"),
        ("a,b\n", "no numbers"),
        ("1,2\n3", "line 1 has 2 and line 2 has 1"),
        ("1,,3\n4,5,6", "line 1, column 2 is empty"),
        (",2,3\n4,5,6", "line 1, column 1 is empty"),
        (",0\n0,1", "line 1, column 1 is empty"),
        ("1,2\n3,4x", "line 2, column 2: '4x' is not a number"),
        ("O.5,2\n3,4", "'O.5' is not a number"),
        ("O.5\n3", "'O.5' is not a number"),
        ("l,2\n3,4", "'l' is not a number"),
        ("x,2", "'x' is not a number"),
        ("about 1 2\n3 4", "'about' is not a number"),
        ("1+2k,3+4k\n1,2", r"'1\+2k' is not a number"),
        ("n/a,n/a\n3,4", "'n/a' is not a number"),
        ("#DIV/0!,2\n3,4", "'#DIV/0!' is not a number"),
        ("1,50%\n3,4", "'50%' is not a number"),
        ("(1.5),2\n3,4", "is not a number"),
        ("10²,2\n3,4", "is not a number"),
        ("rx1,1\nrx2,3,4", "differ in length"),
        ("1,2\n3,4\nTotal,6", "'Total' is not a number"),
        ("a,1,2\nb,3,4\nTotal,4,6", "totals"),
        ("tx1,tx2,tx3\n1,2,\n3,4,", "names 3 columns"),
        (",0,1\n3,1.5,2\n7,3,4", "looks like a header"),
        ("  0    1\n0.5 0.25", "column numbers or data"),
        ("re,im\n1,2\n3,4", "splits complex numbers"),
        *[(f"{head}\n1,2\n3,4", "splits complex") for head in ("I,Q", "h_I,h_Q", "# I,Q", "% real imag")],
        *[
            (f"1,5;2\n{error};2\n3;4", f"'{error}' is not a number")
            for error in ("#NV", "#¡VALOR!", "#N/D", "#Н/Д", "#ДЕЛ/0!", "#HIÁNYZIK", "#PUUTTUU!")
        ],
        ("1,5;2;#NV\n3;4;#NV", "'#NV' is not a number"),
        ("#NV\n3", "'#NV' is not a number"),
        ("Err:502;Err:502\n3;4", "is not a number"),
        ("%%MatrixMarket matrix coordinate real general\n2 2 2\n1 1 0.5\n2 2 3.0", "Matrix Market"),
        ("# GHz S RI R 50\n1.0 0.5 0.1\n2.0 0.4 0.2", "Touchstone"),
        ("! one port\n#hz s ma r 50.0 ! options\n1.0 0.5 0.1", "Touchstone"),
        ("1,234", "one number or two"),
        ("0,05\n1,25", "one number or two"),
        ("1,234\t2\n3\t4", "may be 1.234 or 1234"),
        ("1,5;2.5\n3;4", "decimal comma"),
        ("1,2;3,4", "one row with decimal commas, or 2 rows"),
        ("0,1\n0.5,0.25\n1.5,2.5", "column numbers or data"),
        ("0,1\n1,0\n0,1", "column numbers or data"),
        ("0,0.5,0.25\n1,1.5,2.5", "row numbers or data"),
        ("trial,a,b\n1,5,6\n2,7,8", "row labels or data"),
        ('"V1" "V2"\n"1" 5 6\n"2" 7 8', "row labels or data"),
        ("[[1 2 ... 3]\n [4 5 ... 6]]", "leaves entries out"),
        ("[[1 2]\n ...\n [4 5]]", "leaves rows out"),
        ("H =\n1 2\nG =\n3 4", "it holds H, G: choose one"),
        ("H =\n1 2\nH =\n3 4", "second matrix"),
        ("1 2\nH =\n3 4", "outside the matrix"),
        ("Columns 3 through 4\n1 2", "should start at column 1"),
        ("Columns 1 through 2\n1 2\n3 4\nColumn 3\n5", "is 1×1, but should be 2×1"),
        (PAGES.replace(":,2", ":,3"), "should start matrix 2"),
        (PAGES + "5 6", "differs in size"),
        pytest.param("1\n" * 5000, "limit", id="tall"),
        pytest.param("1," * 3000, "limit", id="wide"),
    ],
)
def test_faults_and_doubts_are_named(read, text, cause):
    with pytest.raises(InputError, match=rf"\A.*H\.csv: .*{cause}.*\Z"):
        read(text)


@pytest.mark.parametrize("gap", ["\n", "# next\n", ",\n"])
def test_equal_blocks_are_warned_of_or_a_stack(tmp_path, caplog, gap):
    (path := tmp_path / "H.csv").write_text("a,b\n" + gap.join(["1.5,-2\n3,4\n"] * 3))
    assert_array_equal(read_matrix(path, axes="count,receive,transmit"), [M] * 3)
    assert_array_equal(read_matrix(path, axes="receive,transmit"), M * 3)
    assert not caplog.records
    assert_array_equal(read_matrix(path), M * 3)
    assert "3 blocks of 2 rows" in caplog.text and "--axes count,receive,transmit" in caplog.text


@pytest.mark.parametrize("text", ["1\n\n2\n\n3\n\n4\n", "1\n\n2\n3\n4", "# title\n\n1\n2\n3\n4\n\n# end"])
def test_other_gaps_are_no_blocks(read, caplog, text):
    assert read(text).shape == (4, 1) and not caplog.records


def test_columns_numbered_out_of_order_are_warned_of(read, caplog):
    assert read("tx9,tx10\n1.5,-2\n3,4").tolist() == M and not caplog.records
    assert read("tx2,tx1\n1.5,-2\n3,4").tolist() == M and "out of order" in caplog.text


def test_a_long_table_is_refused_from_its_first_lines(tmp_path):
    (path := tmp_path / "H.csv").write_bytes(b"0.125,0.25\n" * 4_000_000)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 2048"):
            read_matrix(path)
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 4
    finally:
        tracemalloc.stop()


def test_a_long_printed_stack_is_no_long_table(read):
    assert read(str([M] * 2100).replace("], ", "],\n")).shape == (2100, 2, 2)


def test_a_displayed_variable_is_chosen_by_name(read):
    assert_array_equal(read("H =\n1 2\nG = [3 4]", ":G"), [[3, 4]])


@pytest.mark.parametrize(
    ("text", "matrix"),
    [
        ("1 0.5j; 0 1", [[1, 0.5j], [0, 1]]),
        ("[1, 2i; 3 4]", [[1, 2j], [3, 4]]),
        ("[[1,2],[3,4]]", [[1, 2], [3, 4]]),
        ("1,2;3,4", [[1, 2], [3, 4]]),
        ("H = [1 2];", [[1, 2]]),
        ("1 2\n3 4", [[1, 2], [3, 4]]),
        ("1;2", [[1], [2]]),
        ("-1.e-3", [[-1e-3]]),
        ("1 -2j; 1 - 2j 3", [[1, -2j], [1 - 2j, 3]]),
        ("j -i 1+j 1-j2 2*i", [[1j, -1j, 1 + 1j, 1 - 2j, 2j]]),
        ("0.5 -0.5j; 0.5 -0.5j", [[0.5, -0.5j], [0.5, -0.5j]]),
        ("[[[1, 2]], [[3, 4]]]", [[[1, 2]], [[3, 4]]]),
        ("NaN -Inf", [[np.nan, -np.inf]]),
    ],
)
def test_inline(text, matrix):
    assert_array_equal(read_matrix(text), np.array(matrix, complex), strict=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no numbers"),
        ("[]", "no numbers"),
        ("1 2; 3", "row 1 has 2 and row 2 has 1"),
        ("x 2; 3 4", "'x' is not a number"),
        ("1/2 0", "'1/2' is not a number"),
        ("1/sqrt(2) 0; 0 1", "is not a number"),
        ("1 +2j; 3 4", "one number or two"),
        ("[1 2; 3 4", "brackets do not match"),
        ("[1 2; 3 4]'", "after the last bracket"),
        ("[1 2]/2", "after the last bracket"),
        ("[[1, 2], 3]", "must hold rows"),
        ("[[[1], [2]], [[3]]]", "differ in size"),
        ("[[[1]], [[2, 3]]]", "differ in length"),
    ],
)
def test_inline_faults(text, cause):
    with pytest.raises(InputError, match=f"^the matrix .*{cause}"):
        read_matrix(text)


def matrices(most_dimensions=2):
    shapes = array_shapes(min_dims=2, max_dims=most_dimensions, max_side=6)
    real = st.floats(-1e6, 1e6)
    return arrays(float, shapes, elements=real) | arrays(
        complex, shapes, elements=st.builds(complex, real, real)
    )


@given(matrices(), st.sampled_from([" ", ",", ", ", ";", "\t"]), st.sampled_from(["", "2 by 2"]))
def test_savetxt_round_trip(read, matrix, delimiter, header):
    np.savetxt(file := io.StringIO(), matrix, delimiter=delimiter, header=header)
    assert_array_equal(read(file.getvalue()), matrix)


@given(matrices(3), st.sampled_from([str, repr, lambda array: str(array.tolist())]))
def test_printout_round_trip(read, matrix, show):
    assert_allclose(read(show(matrix)), matrix, rtol=1e-7, atol=1e-7)


@given(matrices(), st.data())
def test_a_spoiled_cell_is_never_read(read, matrix, data):
    cells = [[f"{value:.3f}" for value in row] for row in np.tile(matrix, (2, 2))]
    row = data.draw(st.sampled_from(cells))
    column = data.draw(st.integers(0, len(row) - 1))
    row[column] = data.draw(st.sampled_from(["x{}", "{}x", "about {}", "?", "oops", "#REF!"])).format(
        row[column]
    )
    with pytest.raises(InputError):
        read("\n".join(map(data.draw(st.sampled_from(" ,;\t")).join, cells)))
