"""Opening a file of arrays. Its content tells the format, and nothing in it is ever unpickled."""

import math
import os
import zipfile
from pathlib import Path
from typing import IO

import numpy as np

from ...support.errors import InputError, errors_prefixed
from ...support.files import check_file_size, check_format, read_text
from .layout import FORMAT, FORMAT_NAME
from .matlab import HEADER_BYTES, read_hdf5, read_mat
from .tidy import read_tidy
from .variables import MAX_FILE_BYTES, Variables, check_unpacked, check_values

SUFFIXES = (".mat", ".npz", ".npy", ".h5", ".hdf5", ".csv", ".tsv", ".txt", ".csv.gz")
LONE_ARRAY = "gains"  # the name of a .npy file's array


def is_array_file(path: object) -> bool:
    """Whether `path` is a path, not a folder's, with the suffix of a file of arrays."""
    return isinstance(path, str | os.PathLike) and str(path).lower().endswith(SUFFIXES) and not os.path.isdir(path)


def _read_npy(file: IO[bytes]) -> object:
    """An array, or a structured array's fields, or None for pickled objects."""
    npy = np.lib.format
    shape, _, dtype = (npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        return None
    check_unpacked(math.prod(shape) * dtype.itemsize)
    check_values(math.prod(shape))
    file.seek(0)
    array = npy.read_array(file, allow_pickle=False)
    if dtype.names:
        return {name: array[name] for name in dtype.names}
    return array.item() if dtype.kind == "U" and array.size == 1 else array


def _add_npy(variables: Variables, name: str, file: IO[bytes]) -> None:
    if (value := _read_npy(file)) is None:
        variables.faults[name] = (
            f"{name} holds pickled objects, which are never loaded: save plain arrays with np.savez"
        )
    else:
        variables.add(name, value)


def _read_binary(path: Path, head: bytes) -> Variables:
    variables = Variables()
    if head.startswith(b"\x93NUMPY"):
        with path.open("rb") as file:
            _add_npy(variables, LONE_ARRAY, file)
    elif head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            check_unpacked(sum(member.file_size for member in archive.infolist()))
            for member in archive.namelist():
                with archive.open(member) as packed:
                    _add_npy(variables, member.removesuffix(".npy"), packed)
    else:
        is_hdf5 = head.startswith(b"\x89HDF") or head.endswith((b"\x00\x02IM", b"\x02\x00MI"))  # version, byte order
        variables.add("", read_hdf5(path, head.startswith(b"MATLAB")) if is_hdf5 else read_mat(path))
    check_values(sum(array.size for array in variables.arrays.values()))
    return variables


def _read_checked(path: Path, head: bytes) -> Variables:
    if head.startswith(b"# Created by Octave"):
        raise InputError("it is in Octave's text format: save it again with save -v7")
    if head[:1] == b"\x80" and head[1:2] in b"\x02\x03\x04\x05":
        raise InputError("it is a pickle, which is never loaded: save plain arrays with np.savez")
    try:
        return _read_binary(path, head)
    except InputError:
        raise
    except Exception as error:  # the libraries raise a dozen kinds of error on a damaged file
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"it cannot be read ({cause}): save it again, with save -v7 or np.savez") from None


def read_variables(path: str | os.PathLike[str]) -> Variables:
    """The variables of a .mat, .npz, .npy, HDF5 or CSV file. Raises `InputError`, with the path."""
    check_file_size(path, MAX_FILE_BYTES)
    try:
        with open(path, "rb") as file:
            head = file.read(HEADER_BYTES)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    is_binary = head.startswith((b"\x93NUMPY", b"MATLAB ", b"\x89HDF")) or str(path).lower().endswith(SUFFIXES[:5])
    text = "" if is_binary else read_text(path, MAX_FILE_BYTES)
    with errors_prefixed(f"{path}: "):
        variables = _read_checked(Path(path), head) if is_binary else read_tidy(text, str(path))
    if name := variables.find([["ehrelayformat"]], FORMAT_NAME):
        check_format({"format": variables[name].real.max().item()}, FORMAT, path)
    return variables
