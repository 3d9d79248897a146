"""Published MATLAB layouts. Each function gives None for a file that is not in its layout."""

from typing import Any

import numpy as np

from hpo.data.formats.options import ReadOptions
from hpo.data.notes import Kind, Note
from hpo.data.recording import Published, Recording
from hpo.data.recording.codes import UNLABELLED, as_codes
from hpo.data.recording.events import Events, Marker, Rank
from hpo.data.recording.markers import marker_events
from hpo.errors import InputError

KAYA_CHANNELS = tuple("Fp1 Fp2 F3 F4 C3 C4 P3 P4 O1 O2 A1 A2 F7 F8 T3 T4 T5 T6 Fz Cz Pz".split())  # noqa: SIM905
_KAYA_CUES = ("left", "right", "passive", "left_leg", "tongue", "right_leg")
_KAYA_PAUSES = ("90", "91", "92", "99")
_TSINGHUA_CHANNELS = tuple(
    """Fp1 Fpz Fp2 AF3 AF4 F7 F5 F3 F1 Fz F2 F4 F6 F8 FT7 FC5 FC3 FC1 FCz FC2 FC4 FC6 FT8 T7 C5 C3
    C1 Cz C2 C4 C6 T8 M1 TP7 CP5 CP3 CP1 CPz CP2 CP4 CP6 TP8 M2 P7 P5 P3 P1 Pz P2 P4 P6 P8 PO7 PO5
    PO3 POz PO4 PO6 PO8 CB1 O1 Oz O2 CB2""".split()  # noqa: SIM905
)


def kaya(variables: dict[str, Any], options: ReadOptions) -> Recording | None:
    """Kaya et al. 2018: a struct ``o`` whose marker holds each cue's code while it is shown."""
    struct = variables.get("o")
    if not isinstance(struct, dict) or not {"data", "marker"} <= set(struct):
        return None
    signals, marker = np.asarray(struct["data"]).T, np.ravel(struct["marker"])
    if signals.shape[-1] != len(marker):
        raise InputError(
            f"`o.data` has {signals.shape[-1]} rows but `o.marker` has {len(marker)}. "
            "Download the file again."
        )
    names = [str(name).strip() for name in np.ravel(struct.get("chnames", KAYA_CHANNELS))]
    if len(names) == len(signals) - 1:
        names.append("X5")
    events = marker_events(marker, set())
    fingers = "5" in events.codes and "6" not in events.codes
    simulated = "simulated" in str(struct.get("tag", "")).lower()
    return Recording(
        signals,
        "MATLAB, Kaya layout",
        published=Published.KAYA,
        sfreq=float(struct["sampFreq"]) if "sampFreq" in struct else None,
        ch_names=tuple(names) if len(names) == len(signals) else (),
        events=events[[code not in _KAYA_PAUSES for code in events.codes]].as_column("marker"),
        names={} if fingers else {str(n): name for n, name in enumerate(_KAYA_CUES, 1)},
        not_eeg={name: "the sync channel" for name in names if name.upper() in ("X3", "X5")},
        unit="uV",
        trial=(0, 1),
        notes=(Note(Kind.SIMULATED, "simulated signals, not real EEG."),) if simulated else (),
    )


def bnci(variables: dict[str, Any], options: ReadOptions) -> Recording | None:
    """BNCI Horizon 2020: a cell of runs, joined here with a gap between each and the next."""
    if not (runs := _bnci_runs(variables.get("data"))):
        return None
    if len({float(run.get("fs", 0)) for run in runs}) > 1:
        raise InputError("its runs have different sampling rates. Save each in its own file.")
    starts = np.cumsum([0, *(len(run["X"]) for run in runs)])[:-1]
    # The spellers have a label, and what flashed, for each sample.
    markers = tuple(
        Marker(
            key,
            np.concatenate([np.ravel(run[key]) for run in runs]),
            Rank.MAIN if key == "y" else Rank.OTHER,
        )
        for key in runs[0]
        if key.startswith("y") and all(np.size(run[key]) == len(run["X"]) for run in runs)
    )
    listed = runs[0].get("channels", runs[0].get("channelnames", ())) if markers else ()
    names = tuple(str(name).strip() for name in np.ravel(listed))
    classes = np.ravel(runs[0].get("classes", ()))
    recording = Recording(
        np.concatenate([np.reshape(run["X"], (len(run["X"]), -1)) for run in runs]).T,
        "MATLAB, BNCI layout",
        published=Published.BNCI,
        sfreq=float(runs[0].get("fs", 0)) or None,
        ch_names=names if len(names) == np.shape(runs[0]["X"])[-1] else (),
        events=Events.of() if markers else _bnci_trials(runs, starts.tolist()),
        markers=markers,
        names={str(n): str(name).strip() for n, name in enumerate(classes, 1)},
        gaps=tuple(starts[1:].tolist()),
        unit="uV",
    )
    if n_marked := sum(np.count_nonzero(run.get("artifacts", 0)) for run in runs):
        text = f"{n_marked} trials are marked in `artifacts`, and are kept, as MOABB keeps them."
        return recording.noting(Note(Kind.ASSUMPTION, text))
    return recording


def _bnci_runs(runs: Any) -> list[dict[str, Any]]:
    """The runs that have trials, with their fields in lower case. Empty in any other layout."""
    if isinstance(runs, dict) and isinstance(runs.get("X"), list):  # a struct array
        runs = [{key: value[n] for key, value in runs.items()} for n in range(len(runs["X"]))]
    runs = [runs] if isinstance(runs, dict) else runs
    if not isinstance(runs, list):
        return []
    if not all(isinstance(run, dict) and {"X", "trial"} <= set(run) for run in runs):
        return []
    runs = [run | {key.lower(): run[key] for key in run if key != "X"} for run in runs]
    if not all({"fs", "y_stim"} & set(run) for run in runs):
        return []
    return [run for run in runs if np.size(run["trial"]) and run["trial"] is not None] or runs[:1]


def _bnci_trials(runs: list[dict[str, Any]], starts: list[int]) -> Events:
    onsets: list[float] = []
    codes: list[str] = []
    for start, run in zip(starts, runs, strict=True):
        cues, labels = np.ravel(run["trial"]).astype(float), as_codes(run.get("y", ()))
        if labels and len(labels) != len(cues):
            raise InputError(f"a run has {len(cues)} trials but {len(labels)} labels. Correct it.")
        onsets += list(start + cues - 1)
        codes += labels or [UNLABELLED] * len(cues)
    return Events.of(onsets, codes)


def tsinghua(variables: dict[str, Any], options: ReadOptions) -> Recording | None:
    """The Tsinghua SSVEP benchmark: channels × times × targets × blocks, blocks in time order."""
    signals = variables.get("data")
    if not isinstance(signals, np.ndarray) or signals.ndim != 4:
        return None
    n_channels, n_times, n_targets, n_blocks = signals.shape
    if n_times < max(signals.shape):
        raise InputError(
            f"`data` has the shape {signals.shape}, but four axes are read as channels × times × "
            "targets × blocks. Reorder it, or save it as trials with labels."
        )
    sfreq = options.expected_sfreq or 250.0
    return Recording(
        signals.transpose(3, 2, 0, 1).reshape(-1, n_channels, n_times),
        "MATLAB, Tsinghua layout",
        sfreq=sfreq,
        ch_names=_TSINGHUA_CHANNELS if n_channels == len(_TSINGHUA_CHANNELS) else (),
        events=Events.of_trials([str(target + 1) for target in range(n_targets)] * n_blocks),
        unit="uV",
        tmin=-0.5,
        trial=(0, n_times / sfreq - 1) if n_times > sfreq else None,
    )
