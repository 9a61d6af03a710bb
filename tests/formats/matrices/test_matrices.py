"""Finding matrix files, and reading the binary kinds and Octave's."""

import io
import pickle
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis.extra.numpy import array_shapes, arrays
from numpy.testing import assert_array_equal

from streamproc.errors import InputError
from streamproc.formats.matrices import read_matrix

SAMPLES = Path(__file__).parent / "samples"
H = np.array([[0.8 + 0.1j, -0.25 - 0.0015j, 1], [0.5j, 2, -1.25 + 0.75j]])


def as_matlab(array):
    return np.moveaxis(array, 0, 2) if array.ndim == 3 else array


def open_v73(path):
    """A file laid out as MATLAB's `save -v7.3` does."""
    h5py.File(path, "w", userblock_size=512).close()
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    return h5py.File(path, "r+")


def save_v73(path, array):
    stored = np.ascontiguousarray(as_matlab(array).T).view([("real", float), ("imag", float)])
    with open_v73(path) as file:
        file.create_dataset("H", data=stored).attrs["MATLAB_class"] = np.bytes_("double")


def save_with(save):
    def write(path, array):
        with path.open("wb") as file:
            save(file, array)

    return write


SAVERS = {
    "npy": save_with(np.save),
    "npz": save_with(np.savez_compressed),
    "v4": save_with(lambda file, array: scipy.io.savemat(file, {"H": array}, format="4")),
    "v6": save_with(lambda file, array: scipy.io.savemat(file, {"H": as_matlab(array)})),
    "v7": save_with(lambda file, array: scipy.io.savemat(file, {"H": as_matlab(array)}, do_compression=True)),
    "v7.3": save_v73,
}


def assert_refused(source, cause):
    with pytest.raises(InputError, match=rf"\A.*{cause}.*\Z"):
        read_matrix(source)


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("[a-z]*.*")), ids=lambda path: path.name)
def test_samples(path):
    assert_array_equal(read_matrix(path), H, strict=True)


@pytest.mark.parametrize("form", SAVERS)
@given(data=arrays(np.int16, array_shapes(min_dims=2, max_dims=3)))
def test_round_trip_whatever_the_extension(tmp_path_factory, form, data):
    array = (data[0] if form == "v4" and data.ndim == 3 else data) * (0.1 + 0.3j)
    path = tmp_path_factory.getbasetemp() / "round-trip.csv"
    SAVERS[form](path, array)
    assert_array_equal(read_matrix(path), array, strict=True)


@pytest.mark.parametrize("form", SAVERS)
def test_a_file_cut_short_is_refused(tmp_path, form):
    SAVERS[form](path := tmp_path / "H.dat", H)
    data = path.read_bytes()
    for length in range(0, len(data), len(data) // 20):
        path.write_bytes(data[:length])
        assert_refused(path, r"H\.dat: ")


@pytest.mark.parametrize("file", ["text.mat", "v7.mat"])
class TestOctave:
    @pytest.mark.parametrize(
        ("name", "value"),
        [
            ("stack", np.arange(1, 13).reshape(2, 3, 2).transpose(0, 2, 1) * (1 + 1j)),
            ("scalar", [[1 + 2j]]),
            ("diagonal", [[1j, 0], [0, 2]]),
            ("thin", [[1, 0, 3], [0, 2j, 0]]),
            ("range", [[1, 3, 5]]),
            ("flags", [[1, 0]]),
            ("whole", [[1, 2], [3, 4]]),
            ("float", [[1, 2], [3, 4]]),
            ("permutation", np.eye(3)[:, [1, 2, 0]]),
        ],
    )
    def test_variables(self, file, name, value):
        matrix = read_matrix(f"{file}:{name}", folder=SAMPLES / "octave")
        assert_array_equal(matrix, np.array(value, complex), strict=True)

    @pytest.mark.parametrize(
        ("suffix", "cause"),
        [
            ("", r"diagonal \(2×2\).*choose one by adding :diagonal"),
            (":b", "no variable b, only cells"),
            (":note", "note holds text"),
            (":cells", "cell array"),
            (":record", "struct"),
            (":empty", "empty is empty"),
        ],
    )
    def test_refusals(self, file, suffix, cause):
        assert_refused(f"{SAMPLES / 'octave' / file}{suffix}", cause)


def test_a_wrong_tag_is_refused_before_scipy_sees_it(tmp_path):
    SAVERS["v6"](path := tmp_path / "H.mat", H)
    path.write_bytes(path.read_bytes().replace(struct.pack("=2I", 9, 48), struct.pack("=2I", 200, 48)))
    assert_refused(path, "damaged")


def test_octave_text_cut_short(tmp_path):
    (tmp_path / "H").write_text((SAMPLES / "octave_text.mat").read_text().partition(" (0,0.5)")[0])
    assert_refused(tmp_path / "H", "3 numbers, but its header says 6")


def test_sparse(tmp_path):
    sparse = scipy.sparse.csc_matrix(dense := np.array([[1.0, 0, 0], [3, 0, 2]]))
    scipy.io.savemat(tmp_path / "v4.mat", {"H": sparse}, format="4")
    with open_v73(tmp_path / "v73.mat") as file:
        group = file.create_group("H")
        group.attrs.update(MATLAB_class=np.bytes_("double"), MATLAB_sparse=2)
        group.update(data=sparse.data, ir=sparse.indices.astype("u8"), jc=sparse.indptr.astype("u8"))
    assert_array_equal(read_matrix(tmp_path / "v4.mat"), dense)
    assert_array_equal(read_matrix(tmp_path / "v73.mat"), dense)


def test_only_text_is_passed_over(tmp_path):
    np.savez(tmp_path / "a.npz", H=H, note="measured")
    np.savez(tmp_path / "b.npz", H=H, snr=10)
    assert_array_equal(read_matrix(tmp_path / "a.npz"), H)
    assert_array_equal(read_matrix("b.npz:H", folder=tmp_path), H)
    assert_refused(tmp_path / "b.npz", r"H \(2×3\), snr \(1×1\)")


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}]), "pickled"),
        (np.array(["1"]), "text"),
        (np.zeros((0, 2)), "empty"),
        (np.zeros((1, 1, 1, 1)), "4 dimensions"),
    ],
)
def test_arrays_that_are_no_matrix(tmp_path, array, cause):
    np.save(tmp_path / "H.npy", array)
    assert_refused(tmp_path / "H.npy", cause)


def test_other_kinds_of_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "H.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", "")
    (tmp_path / "H.pkl").write_bytes(pickle.dumps(H))
    (tmp_path / "two.npy").write_bytes((SAMPLES / "numpy.npy").read_bytes() * 2)
    h5py.File(tmp_path / "H.h5", "w").close()
    for name, cause in {"H.xlsx": "as CSV", "H.pkl": "pickle", "two.npy": "several", "H.h5": "HDF5"}.items():
        assert_refused(tmp_path / name, cause)


def test_sizes_are_refused_from_headers_alone(tmp_path):
    side = 10**6
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<c16", "fortran_order": False, "shape": (side, side)}
    )
    (tmp_path / "npy").write_bytes(header.getvalue())
    with zipfile.ZipFile(tmp_path / "npz", "w") as archive:
        archive.writestr("H.npy", header.getvalue())
    (tmp_path / "v4").write_bytes(struct.pack("<5i", 0, side, side, 0, 2) + b"H\0")
    scipy.io.savemat(tmp_path / "sparse", {"H": scipy.sparse.csc_matrix((side, 2000))}, appendmat=False)
    (tmp_path / "octave").write_text(
        f"# name: H\n# type: diagonal matrix\n# rows: {side}\n# columns: {side}\n"
    )
    with open_v73(tmp_path / "v73") as file:
        file.create_dataset("H", (side, side), float, chunks=True).attrs["MATLAB_class"] = np.bytes_("double")
    for path in tmp_path.iterdir():
        assert_refused(path, "the limit is")


@pytest.mark.parametrize(
    "name", ["H.csv", "H", "2x2.csv", "1.npy", "2024/H", "H.mat:G", "a b.txt", "~nobody1/H"]
)
def test_a_missing_file_says_so(tmp_path, name):
    with pytest.raises(InputError, match="no such file"):
        read_matrix(name, folder=tmp_path)


@pytest.mark.parametrize("name", [r"C:\data\H.mat", "C:H.mat"])
def test_a_drive_letter_is_no_variable(name):
    assert_refused(name, r"H\.mat: no such file")


def test_paths(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    (tmp_path / "1 2").write_text("7")
    assert read_matrix("~/1 2", folder=SAMPLES) == read_matrix("1 2", folder=tmp_path) == 7
    assert_refused(tmp_path, "folder")
    assert_refused(f"{SAMPLES / 'numpy.npy'}:H", "leave out :H")


def test_slow_libraries_load_on_use():
    code = "import sys, streamproc.formats.matrices; sys.exit(bool({'h5py', 'scipy.io'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True)
