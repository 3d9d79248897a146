"""BCI2000's ``.dat``: a header of states and parameters, then each sample with its state vector."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from hpo.data.formats import parsing
from hpo.data.formats.options import ReadOptions
from hpo.data.recording import Array, Recording, check_size
from hpo.data.recording.events import Marker, Rank
from hpo.errors import InputError

_FORMATS = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_MICROVOLTS = {"": 1.0, "muv": 1.0, "uv": 1.0, "µv": 1.0, "nv": 1e-3, "mv": 1e3, "v": 1e6}
_HERTZ = {"": 1.0, "hz": 1.0, "khz": 1e3}
_NO_EVENTS = r"Running|Recording|\w*Time\w*|__pad\d*"
_CUES = ("StimulusCode", "TargetCode")


def is_bci2000(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(10).startswith((b"BCI2000V", b"HeaderLen"))


def read_bci2000(path: Path, options: ReadOptions) -> Recording:
    with parsing("BCI2000"), path.open("rb") as file:
        first = dict(re.findall(r"(\w+)=\s*(\S+)", file.readline(1000).decode("latin-1")))
        n_header, n_channels = int(first["HeaderLen"]), int(first["SourceCh"])
        n_state_bytes = int(first.get("StatevectorLen") or first["StateVectorLength"])
        sample = np.dtype(
            [
                ("signals", _FORMATS[first.get("DataFormat", "int16")], (n_channels,)),
                ("states", np.uint8, (n_state_bytes,)),
            ]
        )
        n_samples, n_left = divmod(path.stat().st_size - n_header, sample.itemsize)
        if n_left or n_samples < 0:
            raise InputError("it ends within a sample, so it is cut off. Copy it again.")
        check_size(n_samples * n_channels)
        _, states, lines = re.split(
            r"(?m)^\[.*\]", file.read(n_header - file.tell()).decode("latin-1")
        )
        samples, parameters = np.fromfile(file, sample), _parameters(lines)
        offsets = [float(text) for text in _list(parameters.get("SourceChOffset"))]
        gains = [_in_unit(text, _MICROVOLTS) for text in _list(parameters.get("SourceChGain"))]
        signals = samples["signals"].T - np.c_[offsets[:n_channels] or [0.0]]
        signals *= np.c_[gains[:n_channels] or [1.0]]
        names = _list(parameters.get("ChannelNames"))
        values = {
            name: _state(samples["states"], *map(int, place))
            for name, *place in map(str.split, states.strip().splitlines())
            if not re.fullmatch(_NO_EVENTS, name)
        }
        main = next((name for name in _CUES if np.any(values.get(name, 0))), None)
        return Recording(
            signals,
            "BCI2000",
            _in_unit(parameters["SamplingRate"][0], _HERTZ),
            tuple(names) if len(names) == n_channels else (),
            markers=tuple(
                Marker(name, state, Rank.MAIN if name == main else Rank.OTHER)
                for name, state in values.items()
            ),
            unit="uV",
            keyboard=_keyboard(parameters),
        )


def _parameters(lines: str) -> dict[str, list[str]]:
    """Each parameter's words. Those after its value are its default and its limits."""
    entries = re.findall(r"(?m)^\S+\s+\w+\s+(\w+)=(.*?)(?:\s//.*)?$", lines)
    return {name: re.findall(r"[{\[][^}\]]*[}\]](?=\s)|\S+", f"{text} ") for name, text in entries}


def _size(word: str) -> int:
    """A list's length is a number, or a label for each entry."""
    return int(word) if word.isdigit() else len(word[1:-1].split())


def _list(words: list[str] | None) -> list[str]:
    values = words[1 : 1 + _size(words[0])] if words else []
    return [unquote(value) for value in values if value not in ("auto", "%")]


def _in_unit(text: str, units: dict[str, float]) -> float:
    number, unit = re.findall(r"^([-+]?[\d.]+(?:[eE][-+]?\d+)?)(.*)", text)[0]
    return float(number) * units[unit.lower()]


def _state(vectors: Array, length: int, _: int, byte: int, bit: int) -> Array:
    """A state's bits may begin and end anywhere within a byte. The lowest come first."""
    state_bytes = vectors[:, byte : byte + (bit + length + 7) // 8].astype(np.int64)
    joined = (state_bytes << 8 * np.arange(state_bytes.shape[1])).sum(axis=1)
    return np.asarray((joined >> bit) & (2**length - 1))


def _keyboard(parameters: dict[str, list[str]]) -> tuple[tuple[str, ...], ...]:
    """What the P3 speller showed, if it has one matrix."""
    words, sizes = parameters.get("TargetDefinitions"), _list(parameters.get("NumMatrixColumns"))
    if not words or len(sizes) != 1 or not (width := int(sizes[0])):
        return ()
    n_fields = _size(words[1])
    shown = [unquote(word) for word in words[2 : 2 + _size(words[0]) * n_fields : n_fields]]
    if len(set(shown)) < len(shown) or len(shown) % width:
        return ()
    return tuple(tuple(shown[start : start + width]) for start in range(0, len(shown), width))
