"""MATLAB files, v5 and v7.3."""

import math
from pathlib import Path
from typing import Any

from hpo.data.formats import layouts, parsing, toolboxes
from hpo.data.formats.arrays import Variables, flatten, from_variables, read_numpy
from hpo.data.recording import Hints, Recording, check_size
from hpo.errors import InputError


def read_variables(path: Path, only: list[str] | None = None) -> dict[str, Any]:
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


def read_arrays(path: Path) -> Variables:
    """The arrays of a MATLAB or NumPy file, by their dotted names."""
    return flatten(read_variables(path) if path.suffix.lower() == ".mat" else read_numpy(path))


def read_matlab(path: Path, hints: Hints) -> Recording:
    variables = read_variables(path)
    published = (layouts.kaya, layouts.bnci, layouts.tsinghua) if hints.signals is None else ()
    for layout in (toolboxes.eeglab, toolboxes.fieldtrip, *published):
        with parsing(f"the {layout.__name__.title()} layout"):
            if (recording := layout(variables, hints)) is not None:
                return recording
    return from_variables(variables, hints, "MATLAB")
