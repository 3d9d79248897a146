"""Whatever MNE reads, continuous or cut, and BIDS."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import mne
import numpy as np

from hpo.data.files.paths import Root
from hpo.data.readers import parsing
from hpo.data.readers.companions import bids_root
from hpo.data.recording import Array, Hints, Recording, channels, check_size
from hpo.data.recording.events import as_code, marker_events, typical_trial
from hpo.errors import InputError

_BRAIN = ("eeg", "ecog", "seeg", "dbs", "csd")
_BREAKS = ("boundary", "bad boundary", "edge boundary", "new segment/", "bad_acq_skip")
_PAUSES = "it is EDF+D, which is read as if it had no pauses. Any cue after a pause is misplaced."


def read_with_mne(path: Path, hints: Hints, root: Root) -> Recording:
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    layout = {".set": "EEGLAB", ".vhdr": "BrainVision"}.get(suffix, suffix[1:].upper())
    with parsing(layout or "a recording"), mne.use_log_level("CRITICAL"):
        if suffix in (".edf", ".bdf"):
            _check_records(path, 2 if suffix == ".edf" else 3)
        if (top := bids_root(path, root)) is not None:
            return from_raw(_open_bids(path, top), hints, f"BIDS, {layout}")
        opened = _open(path, suffix)
        if isinstance(opened, mne.BaseEpochs):
            return from_epochs(opened, f"{layout}, already cut")
        if suffix == ".vhdr" and _has_lost_markers(path, opened):
            raise InputError("its markers run past its signal, so it is cut off. Copy it again.")
        recording = from_raw(opened, hints, layout)
    return replace(recording, notes=(_PAUSES,)) if _has_pauses(path) else recording


def _open(path: Path, suffix: str) -> Any:
    if suffix == ".fif" and mne.what(path) == "epochs":
        return mne.read_epochs(path, proj=False)
    try:
        return mne.io.read_raw(path)
    except TypeError:
        if suffix != ".set":
            raise
        return mne.read_epochs_eeglab(path)
    except ValueError as error:
        if "Unsupported file type" not in str(error):
            raise
        raise InputError(
            f"'{suffix}' is no format that can be read. Use EDF, BDF, GDF, FIF, BrainVision, "
            "EEGLAB, XDF, .mat, .npy, .npz, CSV, or another that MNE reads."
        ) from None
    except Exception as error:
        if suffix != ".edf" or "latin1" not in str(error):
            raise
        return mne.io.read_raw(path, encoding="latin1")


def _open_bids(path: Path, top: Path) -> Any:
    import mne_bids

    return mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(path).update(root=top))


def _has_lost_markers(path: Path, raw: Any) -> bool:
    markers = path.with_suffix(".vmrk")
    if not markers.is_file():
        return False
    onsets = mne.read_annotations(markers, sfreq=raw.info["sfreq"]).onset
    return bool((onsets > raw.times[-1] + 1).any())


def _has_pauses(path: Path) -> bool:
    if path.suffix.lower() not in (".edf", ".bdf"):
        return False
    with path.open("rb") as file:
        return file.read(197)[193:] == b"DF+D"


def _check_records(path: Path, sample_bytes: int) -> None:
    """MNE reads a cut-off EDF as a shorter recording. Its header tells the difference."""
    with path.open("rb") as file:
        header = file.read(256)
        n_records, n_signals = (int(header[a:b].strip(b" \0")) for a, b in ((236, 244), (252, 256)))
        file.seek(256 + 216 * n_signals)
        per_record = sum(int(file.read(8).strip(b" \0")) for _ in range(n_signals))
    expected = 256 * (n_signals + 1) + n_records * per_record * sample_bytes
    if (size := path.stat().st_size) < expected:
        raise InputError(
            f"the file is cut off: it has {size:,} of the {expected:,} bytes that its header "
            "promises. Copy or download it again."
        )


def from_raw(raw: Any, hints: Hints, layout: str) -> Recording:
    check_size(len(raw.ch_names) * int(raw.n_times))
    signals, sfreq = raw.get_data(), float(raw.info["sfreq"])
    annotations = raw.annotations
    samples = np.rint((annotations.onset - raw.first_time) * sfreq)
    breaks = np.array([text.lower() in _BREAKS for text in annotations.description], dtype=bool)
    onsets, codes = samples[~breaks], tuple(map(as_code, annotations.description[~breaks]))
    types = raw.get_channel_types()
    stimulus = [index for index, kind in enumerate(types) if kind == "stim"]
    if hints.marker and (channels.has(raw.ch_names, hints.marker) or not hints.decoding):
        stimulus, onsets, codes = channels.pick(raw.ch_names, [hints.marker]), np.empty(0), ()
    elif combined := [i for i in stimulus if raw.ch_names[i] in ("STI 014", "STI101", "Status")]:
        stimulus = combined
    for index in stimulus[:1]:
        marker = signals[index]
        if types[index] != "stim" and np.abs(marker).max() < 0.5:  # a trigger stored as µV
            marker = marker * 1e6
        marker = np.rint(np.nan_to_num(marker)).astype(np.int64)
        if "BDF" in layout:
            marker &= 0xFFFF  # BioSemi keeps the amplifier's status in the upper bits
        more_onsets, more_codes = marker_events(marker, hints.zero_is_class)
        onsets, codes = np.r_[onsets, more_onsets], codes + more_codes
    return Recording(
        _to_microvolts(signals, types),
        layout,
        sfreq,
        tuple(raw.ch_names),
        codes,
        onsets,
        not_eeg=_not_eeg(raw),
        gaps=tuple(int(sample) for sample in samples[breaks] if sample > 0),
        unit="uV",
        trial=typical_trial(annotations.duration[~breaks]),
        first_sample=int(raw.first_samp),
    )


def from_epochs(epochs: Any, layout: str) -> Recording:
    signals = _to_microvolts(epochs.get_data(copy=True), epochs.get_channel_types())
    names = {str(code): as_code(name) for name, code in epochs.event_id.items()}
    codes = tuple(str(code) for code in epochs.events[:, 2])
    if layout.startswith("EEGLAB"):  # MNE makes up these numbers; the names are the file's own
        codes, names = tuple(names[code] for code in codes), {}
    return Recording(
        signals,
        layout,
        float(epochs.info["sfreq"]),
        tuple(epochs.ch_names),
        codes,
        names=names,
        not_eeg=_not_eeg(epochs),
        unit="uV",
        tmin=float(epochs.tmin),
    )


def _to_microvolts(signals: Array, types: list[str]) -> Array:
    signals *= np.array([1.0 if kind == "stim" else 1e6 for kind in types])[:, None]
    return signals


def _not_eeg(instance: Any) -> dict[str, str]:
    types = dict(zip(instance.ch_names, instance.get_channel_types(), strict=True))
    kept = set(_BRAIN) if set(_BRAIN) & set(types.values()) else set(types.values()) - {"stim"}
    reasons = {name: f"of type {kind}, not EEG" for name, kind in types.items() if kind not in kept}
    reasons |= dict.fromkeys(instance.info["bads"], "marked as bad in the file")
    return {channels.tidy(name): reason for name, reason in reasons.items()}
