"""The named arrays of a MATLAB or NumPy file."""

import math
import re
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from hpo.data.formats import parsing
from hpo.data.recording import Array, check_size
from hpo.errors import InputError

MAX_NESTING = 8

Struct = dict[str, Any]
Variables = dict[str, Array]


def read_arrays(path: Path) -> Variables:
    """The arrays of a MATLAB or NumPy file, by their dotted names."""
    return flatten(load_matlab(path) if path.suffix.lower() == ".mat" else load_numpy(path))


def load_numpy(path: Path) -> Struct:
    with parsing("NumPy arrays"):
        try:
            if zipfile.is_zipfile(path):
                with zipfile.ZipFile(path) as archive:
                    check_size(sum(member.file_size for member in archive.infolist()) // 8)
                with np.load(path, allow_pickle=False) as arrays:
                    return dict(arrays)
            mapped = np.load(path, mmap_mode="r", allow_pickle=False)
        except ValueError as error:
            if not re.search("pickle|Python objects", str(error)):
                raise
            raise InputError(
                "it holds pickled objects, which can run code, or is not a NumPy file. Save plain "
                "arrays of numbers or strings."
            ) from None
        check_size(mapped.size)
        return {"array": np.array(mapped)}


def load_matlab(path: Path, only: list[str] | None = None) -> Struct:
    """Structs as dicts, cells as lists, and arrays without their axes of length one."""
    import h5py
    import pymatreader
    import scipy.io

    with parsing("a MATLAB file"):
        if h5py.is_hdf5(path):
            with h5py.File(path) as file:
                _check_hdf5(file)
        else:
            check_size(sum(math.prod(shape) for _, shape, _ in scipy.io.whosmat(path)))
        variables = pymatreader.read_mat(path, only)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _check_hdf5(file: Any) -> None:
    """HDF5 can pull in any other file, and can promise far more values than it stores."""
    import h5py

    links: list[tuple[str, Any]] = []
    file.visititems_links(lambda name, link: links.append((name, link)))
    n_values = 0
    for name, link in links:
        item = file[name] if isinstance(link, h5py.HardLink) else None
        is_array = isinstance(item, h5py.Dataset)
        if item is None or (is_array and (item.external or item.is_virtual)):
            raise InputError("it links to data in other files. Save it again from MATLAB.")
        n_values += (item.size or 0) if is_array else 0
    check_size(n_values)


def flatten(struct: Struct, prefix: str = "") -> Variables:
    """Each array of numbers or words under its dotted name, such as ``mrk.pos``."""
    if prefix.count(".") > MAX_NESTING:
        raise InputError(f"its structs nest over {MAX_NESTING} deep. Save the arrays themselves.")
    variables: Variables = {}
    for name, value in struct.items():
        if isinstance(value, dict):
            variables |= flatten(value, f"{prefix}{name}.")
            continue
        try:
            array = np.asarray(value)
        except ValueError:  # a cell of arrays that differ in shape
            continue
        if array.size and array.dtype.kind in "biufUS":
            variables[prefix + name] = array
    return variables


def called(variables: Variables, words: str) -> Variables:
    """Those whose name, without the structs around it, matches this expression."""
    return {
        name: array
        for name, array in variables.items()
        if re.fullmatch(words, name.rpartition(".")[2], re.IGNORECASE)
    }


def numeric(variables: Variables) -> Variables:
    return {name: array for name, array in variables.items() if array.dtype.kind in "iuf"}


def is_text(array: Array) -> bool:
    return array.dtype.kind in "US"
