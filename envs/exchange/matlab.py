"""MATLAB's files up to v7 through scipy, and v7.3 and other HDF5 files through h5py. Sizes are checked first."""

import io
import math
import struct
import warnings
import zlib
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from ...support.libraries import require
from .variables import MAX_EPISODES, MAX_VALUES, check_episodes, check_unpacked, check_values

if TYPE_CHECKING:
    import h5py

HEADER_BYTES = 128
_COMPRESSED = 15  # the type of an element that holds a zlib stream
_OBJECT = 17  # the class of a string, a table, a datetime and the like
_HEAD_BYTES = 128  # of a variable: its class and its name lie within these
_PIECE_BYTES = 1 << 14  # unpacks to 16 MB at most
_MAX_DEPTH = 6  # of structs and cells; v7.3's references could also run in a circle


def _object_name(head: bytes, order: str) -> str | None:
    """The name of the variable that starts with `head`, if it is an object. Its flags come first, and then its name."""
    flags, name_tag, name_size = struct.unpack_from(f"{order}8xI4xII", head)
    if flags & 0xFF != _OBJECT:
        return None
    start, size = (20, name_tag >> 16) if name_tag >> 16 else (24, name_size)  # a short name lies within its tag
    return head[start : start + size].decode("latin1")


def _without_objects(file: BinaryIO) -> tuple[BinaryIO, list[str]]:
    """The file without its objects, on which `whosmat` fails, and their names. It must unpack within the limit."""
    kept, objects, total = io.BytesIO(), [], 0
    kept.write(file.read(HEADER_BYTES))
    order = "<" if kept.getvalue().endswith(b"IM") else ">"
    while len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        check_unpacked(size)
        stored, stream = file.read(size), zlib.decompressobj()
        for start in range(0, len(stored), _PIECE_BYTES):
            piece = stored[start : start + _PIECE_BYTES]
            total += len(stream.decompress(piece) if kind == _COMPRESSED else piece)
            check_unpacked(total)
        head = zlib.decompressobj().decompress(stored, _HEAD_BYTES)[len(tag) :] if kind == _COMPRESSED else stored
        if (name := _object_name(head, order)) is None:
            kept.writelines([tag, stored])
        else:
            objects.append(name)
    return kept, objects


def _from_scipy(value: object) -> object:
    """What `loadmat` gives, as `Variables.add` takes it."""
    from scipy.sparse import issparse

    if issparse(value):
        check_values(math.prod(value.shape))  # type: ignore[attr-defined]
        return value.toarray()  # type: ignore[attr-defined]
    if type(value) is not np.ndarray:  # an object such as a table, or a function
        return None
    if value.dtype.kind == "U":
        return " ".join(value.ravel())
    if names := value.dtype.names:
        items: list[object] = [{name: _from_scipy(item[name]) for name in names} for item in value.ravel("F")]
    elif value.dtype == object:
        items = [_from_scipy(item) for item in value.ravel("F")]
    else:
        return value
    return items[0] if len(items) == 1 else items


def read_mat(path: Path) -> dict[str, object]:
    """The variables of a file of version 4 to 7."""
    from scipy.io import loadmat, whosmat
    from scipy.io.matlab import matfile_version

    with path.open("rb") as whole:
        is_version_4 = matfile_version(whole)[0] == 0
        whole.seek(0)
        file, objects = (whole, []) if is_version_4 else _without_objects(whole)
        listed = whosmat(file)
        check_values(sum(math.prod(shape) for _, shape, _ in listed))
        check_episodes(max([1, *(math.prod(shape) for _, shape, kind in listed if kind in ("cell", "struct"))]))
        with warnings.catch_warnings(action="ignore"):  # of variables that it cannot read, and we may not need
            arrays = {name: _from_scipy(value) for name, value in loadmat(file).items() if not name.startswith("__")}
    return dict.fromkeys(objects) | arrays


class _Hdf5:
    """One walk through an HDF5 file, which counts what it unpacks."""

    def __init__(self, file: "h5py.File", by_matlab: bool) -> None:
        self._file, self._by_matlab, self._bytes, self._values = file, by_matlab, 0, 0

    def read(self, node: "h5py.Group | h5py.Dataset", depth: int = 0) -> object:
        import h5py

        if depth > _MAX_DEPTH or node.attrs.get("MATLAB_empty"):
            return None
        if isinstance(node, h5py.Group):
            inside = [key for key in node if isinstance(node.get(key, getlink=True), h5py.HardLink)]
            fields = {key: self.read(node[key], depth + 1) for key in inside if not key.startswith("#")}
            return self._filled(fields, int(node.attrs["MATLAB_sparse"])) if "MATLAB_sparse" in node.attrs else fields
        if not isinstance(node, h5py.Dataset) or node.shape is None:
            return None
        if node.external or node.is_virtual or "MATLAB_object_decode" in node.attrs:
            return None
        self._values += node.size
        self._bytes += max(node.size, math.prod(node.chunks or ())) * node.dtype.itemsize
        check_unpacked(self._bytes)
        check_values(self._values)
        if h5py.check_ref_dtype(node.dtype):  # a cell array, or a field of a struct array
            if node.size > MAX_EPISODES:
                return None
            items = [self.read(self._file[reference], depth + 1) for reference in node[()].ravel()]
            return items[0] if len(items) == 1 else items
        array = np.asarray(node[()])
        if self._by_matlab or "MATLAB_class" in node.attrs:  # MATLAB stores columns first
            array = array.T
        if node.attrs.get("MATLAB_class") == b"char":
            return "".join(map(chr, array.ravel()))
        return array["real"] + 1j * array["imag"] if array.dtype.names == ("real", "imag") else array

    def _filled(self, fields: dict[str, Any], rows: int) -> np.ndarray | None:
        """A sparse matrix from its values `data`, their rows `ir`, and each column's first place `jc` among them."""
        from scipy.sparse import csc_array

        columns = len(fields["jc"]) - 1
        if self._values + rows * columns > MAX_VALUES:  # which matters only if it is asked for
            return None
        self._values += rows * columns
        matrix = csc_array((fields.get("data", []), fields.get("ir", []), fields["jc"]), shape=(rows, columns))
        matrix.check_format()
        return matrix.toarray()


def read_hdf5(path: Path, by_matlab: bool) -> object:
    """The variables of an HDF5 file, with their axes as the writer saw them. `by_matlab` is for a v7.3 file."""
    require("an HDF5 or v7.3 .mat file", "h5py")
    import h5py

    with h5py.File(path, "r") as file:
        return _Hdf5(file, by_matlab).read(file)
