"""Where the electrodes of the 10-05 system lie on a head seen from above."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from hpo.data.recording.channels import channel_key

Position = tuple[float, float]

_EARS = {"a1": (-1.2, 0.0), "a2": (1.2, 0.0), "m1": (-1.14, -0.37), "m2": (1.14, -0.37)}


def locate(ch_names: list[str]) -> dict[int, Position]:
    """Positions by channel index, for the names that are known.

    The nose points up, and the circle through the nasion and the ears has radius 1.
    """
    index_at: dict[Position, int] = {}
    for index, name in enumerate(ch_names):
        if position := _standard_positions().get(channel_key(name)):
            index_at.setdefault(position, index)
    return {index: position for position, index in index_at.items()}


def channel_info(ch_names: Sequence[str], sfreq: float) -> list[Any]:
    """MNE's `info["chs"]`, with a place for each channel of the 10-05 system."""
    import mne

    info = mne.create_info(list(ch_names), sfreq, "eeg", verbose="error")
    info.set_montage("spherical_1005", match_case=False, on_missing="ignore", verbose="error")
    return list(info["chs"])


@cache
def _standard_positions() -> dict[str, Position]:
    from mne.channels import make_standard_montage

    positions = {}
    for name, (x, y, z) in (
        make_standard_montage("spherical_1005").get_positions()["ch_pos"].items()
    ):
        radius, angle = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
        positions[name.lower()] = (float(radius * np.cos(angle)), float(radius * np.sin(angle)))
    return positions | _EARS
