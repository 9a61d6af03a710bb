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
            ("cells{1}", [[1]]),
            ("cells{2}{1}", [[1, 2]]),
            ("record.stack", [[1, 2], [3, 4]]),
            ("record", [[1, 2], [3, 4]]),
        ],
    )
    def test_variables(self, file, name, value):
        matrix = read_matrix(f"{file}:{name}", folder=SAMPLES / "octave")
        assert_array_equal(matrix, np.array(value, complex), strict=True)

    @pytest.mark.parametrize(
        ("suffix", "cause"),
        [
            ("", r"diagonal \(2×2\).*choose one by adding :cells"),
            (":b", "no variable b, only cells"),
            (":note", "note holds text"),
            (":record.b", "record.b holds text"),
            (":record.c", r"no variable record.c, only record.stack \(2×2\)"),
            (":empty", "empty is empty"),
        ],
    )
    def test_refusals(self, file, suffix, cause):
        assert_refused(f"{SAMPLES / 'octave' / file}{suffix}", cause)


@pytest.mark.parametrize("value", [H, {"inner": {"H": H}}])
def test_a_wrong_tag_is_refused_before_scipy_sees_it(tmp_path, value):
    scipy.io.savemat(path := tmp_path / "H.mat", {"H": value})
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


def test_text_and_scalars_are_passed_over(tmp_path):
    np.savez(tmp_path / "a.npz", H=H, note="measured", snr=10)
    np.savez(tmp_path / "b.npz", H=H, G=H.T, snr=10)
    scipy.io.savemat(tmp_path / "c.mat", {"setup": {"snr": 10, "room": "lab", "none": {}}, "H": H, "no": []})
    assert_array_equal(read_matrix(tmp_path / "a.npz"), H)
    assert_array_equal(read_matrix(tmp_path / "c.mat"), H)
    assert read_matrix("a.npz:snr", folder=tmp_path) == 10
    assert_refused(tmp_path / "b.npz", r"H \(2×3\), G \(3×2\): choose")


def cells(rows):
    array = np.empty((len(rows), len(rows[0])), object)
    for index in np.ndindex(array.shape):
        array[index] = rows[index[0]][index[1]]
    return array


def save_containers_v7(path):
    runs = np.array([[(H, 1), (2 * H, 2)]], [("H", object), ("n", object)])
    grid, trace = cells([[H, 2 * H], [3 * H, H.T]]), cells([[{"csi": H}], [{"csi": 2 * H}]])
    scipy.io.savemat(path, {"s": {"H": H, "snr": 3}, "grid": grid, "trace": trace, "runs": runs})


def save_containers_v73(path):
    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for field, member in value.items():
                put(node, field, member)
        elif np.asarray(value).dtype == object:
            links = [
                put(store, f"{group.name}{name}{k}".replace("/", ""), v).ref
                for k, v in enumerate(value.T.flat)
            ]
            node = group.create_dataset(name, data=np.reshape(links, value.T.shape), dtype=h5py.ref_dtype)
            kind = "cell"
        else:
            stored = np.ascontiguousarray(np.atleast_2d(value).T, complex)
            node = group.create_dataset(name, data=stored.view([("real", float), ("imag", float)]))
            kind = "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    with open_v73(path) as file:
        store = file.create_group("#refs#")
        put(file, "s", {"H": H, "snr": 3})
        put(file, "grid", cells([[H, 2 * H], [3 * H, H.T]]))
        put(file, "trace", cells([[{"csi": H}], [{"csi": 2 * H}]]))
        del put(file, "runs", {"H": cells([[H, 2 * H]])})["H"].attrs["MATLAB_class"]


@pytest.mark.parametrize("save", [save_containers_v7, save_containers_v73])
def test_structs_and_cells(tmp_path, save):
    save(path := tmp_path / "H.mat")
    both = [H, 2 * H]
    expected = {"s.H": H, "s": H, "grid{1,2}": 2 * H, "grid{2,1}": 3 * H, "trace{2}.csi": 2 * H}
    for name, value in (expected | {"trace.csi": both, "runs(2).H": 2 * H, "runs.H": both}).items():
        assert_array_equal(read_matrix(f"{path}:{name}"), np.array(value), strict=True)
    assert_refused(f"{path}:grid", r"grid\{2,2\} \(3×2\) differ in size")
    assert_refused(path, r"s\.H \(2×3\).*choose one")


def test_an_array_of_structs_in_octave_text(tmp_path):
    element = "# name: <cell-element>\n# type: matrix\n# rows: 1\n# columns: 2\n {} 0\n"
    (tmp_path / "H.mat").write_text(
        "# name: s\n# type: struct\n# ndims: 2\n 1 2\n# length: 1\n"
        f"# name: H\n# type: cell\n# rows: 1\n# columns: 2\n{element.format(5)}{element.format(6)}"
    )
    assert read_matrix("H.mat:s(2).H", folder=tmp_path).tolist() == [[6, 0]]
    assert read_matrix(tmp_path / "H.mat").tolist() == [[[5, 0]], [[6, 0]]]


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        (np.array([{}]), "pickled"),
        (np.array(["1"]), "text"),
        (np.zeros((0, 2)), "empty"),
        (np.zeros((1, 1, 1, 1)), "shaped 1×1×1×1.*--axes count,count,receive,transmit"),
        (np.zeros(2, "f4,f4"), "records"),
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
