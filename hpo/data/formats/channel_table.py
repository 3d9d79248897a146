"""What a BIDS folder's tables say about a recording's channels."""

from dataclasses import replace
from pathlib import Path

from hpo.data.recording import Recording, channels
from hpo.data.table import plain, read_table
from hpo.errors import InputError

_BRAIN = ("EEG", "ECOG", "SEEG", "DBS")


def with_channel_table(recording: Recording, path: Path) -> Recording:
    """Leave out the channels that `channels.tsv` gives another type, or marks as bad."""
    table = read_table(path, known="name|type|units|status")
    columns = {plain(name): table.text(name) for name in table.frame}
    if "name" not in columns:
        raise InputError("it has no column `name`. Add it.")
    names = [channels.tidy(name) for name in columns["name"]]
    by_key = {channels.channel_key(name): name for name in recording.ch_names}
    if not any(channels.channel_key(name) in by_key for name in names):
        if len(names) != recording.n_channels:
            raise InputError("it names none of the recording's channels. Correct it.")
        recording = replace(recording, ch_names=tuple(names))  # the file only numbers them
        by_key = {channels.channel_key(name): name for name in names}
    kinds = [kind.upper() for kind in columns.get("type", ["EEG"] * len(names))]
    states = columns.get("status", [""] * len(names))
    reasons, triggers = dict(recording.not_eeg), list(recording.triggers)
    for listed, kind, state in zip(names, kinds, states, strict=True):
        if (name := by_key.get(channels.channel_key(listed))) is None:
            continue
        if kind in _BRAIN and reasons.get(name, "").startswith("of type"):
            del reasons[name]
        elif kind not in (*_BRAIN, "", "N/A") and set(kinds) & set(_BRAIN):
            reasons[name] = f"of type {kind.lower()}, not EEG"
        if state.lower() == "bad":
            reasons[name] = channels.MARKED_BAD
        if kind == "TRIG" and name not in triggers:
            triggers.append(name)
    return replace(recording, not_eeg=reasons, triggers=tuple(triggers))
