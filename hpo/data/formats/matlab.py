"""MATLAB files, v5 and v7.3: a toolbox's struct, a published layout, or plain arrays."""

from pathlib import Path

from hpo.data.formats import eeglab, fieldtrip, layouts, parsing
from hpo.data.formats.arrays import from_variables
from hpo.data.formats.options import ReadOptions
from hpo.data.formats.variables import load_matlab
from hpo.data.recording import Recording

_TOOLBOXES = {"EEGLAB": eeglab.from_struct, "FieldTrip": fieldtrip.from_struct}
_PUBLISHED = {"Kaya": layouts.kaya, "BNCI": layouts.bnci, "Tsinghua": layouts.tsinghua}


def read_matlab(path: Path, options: ReadOptions) -> Recording:
    variables = load_matlab(path)
    # A variable that is named as the signals is a plain array, whatever else the file holds.
    readers = _TOOLBOXES | _PUBLISHED if options.signals is None else _TOOLBOXES
    for name, read in readers.items():
        with parsing(f"the {name} layout"):
            if (recording := read(variables, options)) is not None:
                return recording
    return from_variables(variables, options, "MATLAB", first_index=1)
