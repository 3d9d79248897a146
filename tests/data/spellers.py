"""A simulated speller, and the layouts in which people store one."""

import json
from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd
from scipy.io import savemat

from tests.data.recordings import CHANNELS, SFREQ, as_raw, eeg, write_fif

LAYOUT = ("ABCDEF", "GHIJKL", "MNOPQR", "STUVWX", "YZ1234", "56789_")
ROUNDS, PACE = 4, 16  # samples from one flash to the next


@dataclass
class Session:
    signals: np.ndarray
    onsets: np.ndarray
    codes: np.ndarray  # 1-6 a column, 7-12 a row
    flags: np.ndarray
    text: str

    def held(self, values, n_samples=8):
        channel = np.zeros(self.signals.shape[1], int)
        for lag in range(n_samples):
            channel[self.onsets + lag] = values
        return channel


def session(seed, text="HELLO", *, pause=3, singles=False):
    """A space in the text is a selection in which nobody attends."""
    rng, n_codes = np.random.default_rng(seed), 6 if singles else 12
    n_flashes = ROUNDS * n_codes
    length = n_flashes * PACE + pause * SFREQ
    codes = np.concatenate([rng.permutation(n_codes) + 1 for _ in range(ROUNDS * len(text))])
    onsets = (length * np.arange(len(text))[:, None] + PACE * np.arange(n_flashes)).ravel() + PACE
    flags = np.zeros(len(codes), int)
    for number, symbol in enumerate(text):
        row, column = divmod("".join(LAYOUT).find(symbol), 6)
        own = slice(number * n_flashes, (number + 1) * n_flashes)
        flags[own] = np.isin(codes[own], (column + 1, row + 7)) * (symbol != " ")
    signals = eeg(seed, (4, length * len(text) + (0 if pause else 2 * SFREQ)))
    for onset in onsets[flags == 1]:
        signals[:, onset + 30 : onset + 50] += np.c_[[18, 9, 25, -9]] * np.hanning(20)
    return Session(signals, onsets, codes, flags, text)


def csv_of_states(path, one):
    states = {"StimulusCode": one.held(one.codes), "StimulusType": one.held(one.flags)}
    columns = dict(zip(CHANNELS, one.signals.round(3), strict=True))
    times = {"time": np.arange(one.signals.shape[1]) / SFREQ}
    pd.DataFrame(times | columns | states).to_csv(path.with_suffix(".csv"), index=False)


def unnamed_rows(path, one):
    times = np.arange(one.signals.shape[1]) / SFREQ
    rows = np.vstack([times, one.signals, one.held(one.codes, 4), one.held(one.flags, 4)])
    np.save(path.with_suffix(".npy"), rows)


def blocks(path, one, flagged=True):
    """As in BCI Competition III, where the code is also held between the flashes."""

    def cut(values):
        return values.reshape(len(one.text), -1, *values.shape[1:])

    content = {"Signal": cut(one.signals.T), "Flashing": cut(one.held(1)), "fs": SFREQ}
    content |= {"StimulusCode": cut(one.held(one.codes, PACE)), "TargetChar": one.text}
    content |= {"StimulusType": cut(one.held(one.flags, PACE))} if flagged else {}
    savemat(path.with_suffix(".mat"), content)


def blocks_with_a_word(path, one):
    blocks(path, one, flagged=False)


def bnci(path, one):
    struct = {"X": one.signals.T, "y": one.held(one.flags + 1), "y_stim": one.held(one.codes)}
    savemat(path.with_suffix(".mat"), {"data": struct | {"trial": one.onsets[::48], "fs": SFREQ}})


def table_of_events(path, one):
    write_fif(f"{path}_raw.fif", one.signals, codes=[], seconds=[])
    kinds = np.array(["NonTarget", "Target"])[one.flags]
    table = pd.DataFrame({"onset": one.onsets / SFREQ, "trial_type": kinds, "stimulus": one.codes})
    table.to_csv(f"{path}_events.tsv", sep="\t", index=False)


def openvibe(path, one):
    codes = np.r_[33024 + one.codes, 33286 - one.flags, np.full(len(one.codes), 32779)]
    write_fif(f"{path}_raw.fif", one.signals, codes=codes, seconds=np.tile(one.onsets, 3) / SFREQ)


def annotated(path, one, spelling):
    codes = [spelling(code, flag) for code, flag in zip(one.codes, one.flags, strict=True)]
    write_fif(f"{path}_raw.fif", one.signals, codes=codes, seconds=one.onsets / SFREQ)


def one_number(path, one):
    annotated(path, one, lambda code, flag: code + 100 * flag)


def brainvision_numbers(path, one):
    annotated(path, one, lambda code, flag: f"Stimulus/S{code + 20 * flag:3d}")


def tags(path, one):
    names = [f"{kind}{n}" for kind in ("col", "row") for n in range(1, 7)]
    annotated(path, one, lambda code, flag: f"{'non' * (1 - flag)}target/{names[code - 1]}")


def fields(path, one):
    annotated(path, one, lambda code, flag: json.dumps({"flash": int(code), "hit": bool(flag)}))


def onsets_in_arrays(path, one):
    events = {"onsets": one.onsets + 1, "stimulus": one.codes, "is_target": one.flags}
    savemat(path.with_suffix(".mat"), {"eeg": one.signals, "fs": SFREQ} | events)


def cut_arrays(path, one):
    trials = np.stack([one.signals[:, onset : onset + 80] for onset in one.onsets])
    np.savez(path, X=trials, y=one.flags, stim=one.codes, fs=SFREQ)


def csv_with_the_letter(path, one):
    """The letter changes only just after its selection has begun."""
    letters = np.repeat(list(one.text), one.signals.shape[1] // len(one.text))
    letters = np.r_[letters[: 3 * PACE], letters[: -3 * PACE]]
    columns = dict(zip(CHANNELS, one.signals.round(3), strict=True))
    columns |= {"time": np.arange(len(letters)) / SFREQ, "flash": one.held(one.codes)}
    pd.DataFrame(columns | {"target_letter": letters}).to_csv(f"{path}.csv", index=False)


def csv_without_a_header(path, one):
    times, codes = np.arange(one.signals.shape[1]) / SFREQ, one.held(one.codes + 40 * one.flags, 1)
    np.savetxt(f"{path}.csv", np.vstack([times, one.signals, codes]).T, "%.7f", ",")


def epochs(path, one):
    events = np.c_[one.onsets, 0 * one.flags, one.flags + 1]
    names, table = {"other": 1, "target": 2}, pd.DataFrame({"flash": one.codes})
    raw = as_raw(one.signals, codes=[], seconds=[])
    mne.Epochs(raw, events, names, 0, 0.6, None, metadata=table).save(f"{path}-epo.fif")


def write_bci2000(path, signals, states, parameters=(), form="int16", gain="0.1muV"):
    """`states` are (name, bits, values), and `signals` are in units of the gain."""
    lines, bits = ["[ State Vector Definition ] "], []
    for name, length, values in [("Running", 1, np.ones(signals.shape[1], int)), *states]:
        lines.append(f"{name} {length} 0 {len(bits) // 8} {len(bits) % 8}")
        bits += [values >> bit & 1 for bit in range(length)]
    vectors = np.packbits(np.array(bits, np.uint8), axis=0, bitorder="little").T
    lines += [
        "[ Parameter Definition ] ",
        f"Source float SamplingRate= {SFREQ}Hz 256Hz 1 % // the rate",
        "Source floatlist SourceChOffset= 4 7 7 7 7 0 % % // in the converter's units",
        f"Source floatlist SourceChGain= {{ a b c d }} {f'{gain} ' * 4}1 % %",
        f"Source list ChannelNames= 4 {' '.join(CHANNELS)} % % %",
        *parameters,
    ]
    rest = "".join(f"{line}\r\n" for line in [*lines, ""])
    first = f"BCI2000V= 1.1 HeaderLen= %6d SourceCh= 4 StatevectorLen= {vectors.shape[1]} "
    first += f"DataFormat= {form}\r\n"
    samples = np.ascontiguousarray((signals.T + 7).round(0 if "int" in form else 6), form)
    header = first % (len(first % 0) + len(rest)) + rest
    path.write_bytes(header.encode() + np.hstack([samples.view(np.uint8), vectors]).tobytes())


def bci2000(path, one):
    """It counts the rows first. Another state changes with each selection's first flash."""
    codes = (one.codes + 5) % 12 + 1
    states = [("StimulusCode", 16, one.held(codes)), ("StimulusType", 1, one.held(one.flags))]
    states.append(("PhaseInSequence", 2, 1 + one.held(1, PACE)))
    cells = " ".join(f"{symbol} {symbol} 1" for symbol in "".join(LAYOUT))
    parameters = [
        f"Application matrix TargetDefinitions= 36 {{ Display Enter Size }} {cells} // the keys",
        "Application intlist NumMatrixColumns= 1 6 6 1 %",
    ]
    write_bci2000(path.with_suffix(".dat"), 10 * one.signals, states, parameters)
