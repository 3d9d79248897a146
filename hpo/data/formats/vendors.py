"""What headsets' programs leave unsaid in their text files: the columns' names, and the rate."""

import re

import numpy as np

from hpo.data.recording import Array, channels
from hpo.data.table import Table

_RATE = re.compile(
    r"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bsampling|\bsfreq|\bfs|\bsrate)(?: ?[(\[]Hz[)\]])?\W*"
    r"(?:eeg_)?(\d+\.?\d*)( ?kHz)?",
    re.IGNORECASE,
)
_UNICORN_RATE = 250.0
_UNICORN = (
    *["EEG"] * 8,
    *["Accelerometer"] * 3,
    *["Gyroscope"] * 3,
    *("Battery Level", "Counter", "Validation Indicator"),
)
# BrainFlow's rows for OpenBCI's boards: the number of columns → how many are EEG.
_BRAINFLOW = {15: 4, 24: 8, 32: 16}


def stated_rate(table: Table, roles: dict[str, str]) -> float | None:
    """From a comment or a title; from OpenViBE's ``Time:128Hz`` or its column; or the Unicorn's."""
    if match := _RATE.search(table.preamble):
        return float(match[1]) * (1000 if match[2] else 1)
    for column in table.frame:
        key = channels.channel_key(roles.get(column, column))
        if match := re.fullmatch(r"Time: ?(\d+\.?\d*) ?Hz", column):
            return float(match[1])
        if key == "samplingrate" and table.is_numeric(column):
            return float(np.nan_to_num(table.numbers(column)[0])) or None
        if key == "validationindicator":
            return _UNICORN_RATE
    return None


def names_in_title(table: Table) -> tuple[str, ...]:
    """Emotiv's older programs list the columns after ``labels:`` in the title."""
    match = re.search(r"\blabels: ?([^,;\n]+)", table.preamble)
    return tuple(match[1].split()) if match else ()


def roles(table: Table) -> dict[str, str]:
    """What the columns of a table without a header would be called, where that can be told."""
    columns = list(table.frame)
    values = {name: table.numbers(name) for name in columns if table.is_numeric(name)}
    counters = [name for name, column in values.items() if _is_counter(column)]
    clocks = [n for n in columns if table.is_clock(n) or (n in values and _is_date(values[n]))]
    known = dict.fromkeys(counters, "Counter") | dict.fromkeys(clocks, "Timestamp")
    is_unicorn = len(columns) >= len(_UNICORN) and columns[15] in counters
    if is_unicorn and np.isin(values.get(columns[16], -1), (0, 1)).all():
        return known | dict(zip(columns, _UNICORN, strict=False))
    n_eeg = None
    if "OpenBCI" in table.preamble:
        stated = re.search(r"Number of channels\W*(\d+)", table.preamble)
        n_others = len(columns) - 1 - len(clocks)
        n_eeg = int(stated[1]) if stated else max(n for n in (0, 4, 8, 16) if n <= n_others)
        known[columns[0]] = "Sample Index"
    elif len(columns) in _BRAINFLOW and columns[0] in counters and columns[-2] in clocks:
        n_eeg = _BRAINFLOW[len(columns)]
        known[columns[-1]] = "Marker"
    others = columns[1 + n_eeg :] if n_eeg else _gravity(values)
    return dict.fromkeys(others, "Other") | known


def _is_counter(values: Array) -> bool:
    steps = np.diff(values[:5000])
    moves = steps[steps != 0]
    if len(moves) * 3 < len(steps) or len(moves) < 20 or (values[:5000] % 1).any():
        return False
    return bool(np.median(moves) in (1, 2) and np.mean(moves == np.median(moves)) > 0.8)


def _is_date(values: Array) -> bool:
    """Seconds or milliseconds since 1970."""
    first, last = values[0], values[-1]
    fits = any(9e8 < first * unit < last * unit < first * unit + 1e6 < 4e9 for unit in (1, 1e-3))
    return fits and bool(np.mean(np.diff(values) >= 0) > 0.9)


def _gravity(values: dict[str, Array]) -> list[str]:
    """Three neighbouring columns whose vector keeps the length of 1 g are an accelerometer."""
    names = list(values)
    for index in range(len(names) - 2):
        axes = np.stack([values[name][:5000] for name in names[index : index + 3]])
        lengths = np.linalg.norm(axes[:, axes.any(axis=0)], axis=0)
        if len(lengths) and np.mean(np.abs(lengths - 1) < 0.15) > 0.9:
            return names[index : index + 3]
    return []
