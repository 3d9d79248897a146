"""What the structs of EEGLAB and FieldTrip have in common, once MATLAB has saved them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from hpo.data.formats.options import ReadOptions
from hpo.data.formats.parts import choose_part
from hpo.data.formats.variables import Struct
from hpo.data.recording import Array
from hpo.data.recording.codes import UNLABELLED, as_code
from hpo.data.recording.events import Codes, Events


class Part(NamedTuple):
    struct: Struct
    name: str | None
    others: tuple[str, ...]


def find_struct(
    variables: Struct, options: ReadOptions, fields: set[str], signals_field: str
) -> Part | None:
    """The struct that has these fields. They may also be variables of the file itself."""
    structs = {
        name: struct
        for name, struct in ({"": variables} | variables).items()
        if isinstance(struct, dict) and fields <= set(struct)
    }
    if not structs:
        return None
    if options.signals is None:
        wishes = [wish.removesuffix(f".{signals_field}") for wish in options.parts]
        name = choose_part(list(structs), structs, wishes)
    elif options.signals in structs:
        name = options.signals
    else:
        name = options.signals.removesuffix(signals_field).removesuffix(".")
    if name not in structs:
        return None
    return Part(structs[name], name or None, tuple(other for other in structs if other != name))


def as_list(value: Any) -> list[Any]:
    """A cell or vector as a list. MATLAB does not tell one of a single item from that item."""
    return list(value) if isinstance(value, list | tuple) or np.ndim(value) else [value]


def cell_code(value: Any) -> str:
    """The code in one cell, if it holds a single word or number."""
    if value is None or isinstance(value, dict | list) or np.size(value) != 1:
        return UNLABELLED
    return as_code(np.ravel(value)[0])


def field_columns(structs: Any, required: str) -> dict[str, Codes]:
    """An array of structs as a column for each field; nothing if they lack the `required` one."""
    if isinstance(structs, list) and structs and isinstance(structs[0], dict):
        structs = {name: [struct.get(name) for struct in structs] for name in structs[0]}
    if not isinstance(structs, dict) or required not in structs:
        return {}
    columns = {name: tuple(map(cell_code, as_list(values))) for name, values in structs.items()}
    return {name: codes for name, codes in columns.items() if len(codes) == len(columns[required])}


def as_numbers(codes: Codes) -> Array:
    return np.array([float(code or "nan") for code in codes])


def with_variables_beside(events: Events, variables: Struct, options: ReadOptions) -> Events:
    """Add the variables beside the struct: the named ones, or all if it has no codes."""
    columns = {
        name: tuple(map(cell_code, values))
        for name, values in variables.items()
        if name in options.event_columns or not any(events.codes)
        if isinstance(values, list | np.ndarray) and len(as_list(values)) == len(events)
    }
    named = {name: codes for name, codes in columns.items() if name in options.event_columns}
    return replace(events, columns=columns | events.columns | named)
