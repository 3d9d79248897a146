"""Simulated motor imagery in the layout of Kaya et al. 2018, for demos, tests and benchmarks.

Imagining one hand weakens the mu and beta rhythms over the opposite motor cortex and adds a slow
negative potential there. Both lie under 1/f noise, and every session has its own electrode gains.
"""

import re
import zlib
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import scipy.io
from scipy import fft

from hpo.data.formats.layouts import KAYA_CHANNELS
from hpo.data.recording import Array
from hpo.errors import InputError
from hpo.study.presets import KAYA_RECORDINGS
from hpo.writing import replacing

SFREQ = 200
MAX_TRIALS = 20_000
TAG = "simulated by hpo simulate"

# Each electrode on a flattened scalp, right and front positive, in the order of KAYA_CHANNELS.
_X = [-0.3, 0.3, -0.4, 0.4, -0.5, 0.5, -0.4, 0.4, -0.3, 0.3, -1.2, 1.2, -0.8, 0.8, -1, 1, -0.8, 0.8]
_Y = [0.95, 0.5, 0, -0.5, -0.95, -0.1, 0.6, 0, -0.6]
_SCALP = np.c_[[*_X, 0, 0, 0], [*np.repeat(_Y, 2), 0.5, 0, -0.5]]
_MOTOR = np.array([[0.5, 0], [-0.5, 0]])  # the cortex of the left hand, then of the right
_N_BACKGROUND = 14
_RHYTHM_MICROVOLTS = 7.0
_RHYTHM_DROP = 0.42
_SLOW_MICROVOLTS = 3.0
_LAPSES = 0.12  # the share of cues that the subject does not follow

_STUDY = """\
# Simulated recordings, not real EEG: scores on them say nothing about real decoders.
name: simulated
data:
  root: .
  subjects:
{subjects}
  classes: {{left: 1, right: 2}}
  trial: [0, 1]
preprocess:
  band: [0.1, 40]
  reference: average
search:
  space: deep_convnet
  candidates: 20
  folds: 5
validation:
  repeats: 3
"""


def simulate(
    folder: Path,
    *,
    subjects: Sequence[str] = ("B",),
    n_sessions: int = 3,
    n_trials: int = 150,
    seed: int = 0,
) -> Path:
    """Write recordings with `n_trials` left and right cues each, and return their study's path."""
    folder = Path(folder)
    if not subjects or not all(re.fullmatch(r"[A-Za-z0-9]{1,20}", name) for name in subjects):
        raise InputError(f"Name the subjects with letters and digits; got {list(subjects)}.")
    if not (1 <= n_sessions <= 99 and 4 <= n_trials <= MAX_TRIALS and seed >= 0):
        raise InputError(
            f"Simulate 1 to 99 sessions of 4 to {MAX_TRIALS:,} trials, with a seed of 0 or more; "
            f"got {n_sessions} sessions, {n_trials} trials and the seed {seed}."
        )
    files = {name: _file_names(name, n_sessions) for name in subjects}
    study = folder / "study.yaml"
    for path in (study, *(folder / file for names in files.values() for file in names)):
        if path.exists() and not _is_simulated(path):
            raise InputError(f"{path} exists and was not simulated. Choose an empty folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another.") from None
    lines = []
    for subject, names in files.items():
        identity = [seed, zlib.crc32(subject.encode())]
        for session, name in enumerate(names, 1):
            rngs = np.random.default_rng(identity), np.random.default_rng([*identity, session])
            _save(folder / name, *_session(n_trials, *rngs))
        train, holdout = ", ".join(names[:-1] or names), names[-1] if n_sessions > 1 else "[]"
        lines.append(f"    {subject}:\n      train: [{train}]\n      holdout: {holdout}")
    with replacing(study) as scratch:
        scratch.write_text(_STUDY.format(subjects="\n".join(lines)), encoding="utf-8")
    return study


def _file_names(subject: str, n_sessions: int) -> list[str]:
    """The real recordings' names where there are any, so that the preset finds these too."""
    dates = [
        *KAYA_RECORDINGS.get(subject, ()),
        *(f"{20 + n // 12}{n % 12 + 1:02}01" for n in range(99)),
    ]
    return [f"CLA-Subject{subject}-{date}-3St-LRHand-simulated.mat" for date in dates[:n_sessions]]


def _is_simulated(path: Path) -> bool:
    return path.suffix == ".mat" or path.read_bytes().startswith(b"# Simulated recordings")


def _session(
    n_trials: int, subject: np.random.Generator, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Signals (n_channels, n_samples) in µV, and the marker."""
    codes = rng.permutation(np.r_[np.arange(n_trials) % 2 + 1, np.full(n_trials // 2, 3)])
    onsets = 3 * SFREQ + np.cumsum(rng.integers(int(1.6 * SFREQ), 2 * SFREQ, len(codes)))
    n_samples = fft.next_fast_len(int(onsets[-1]) + 4 * SFREQ, real=True)
    marker, effort = np.zeros(n_samples, np.uint8), np.zeros((2, n_samples), np.float32)
    marker[: 2 * SFREQ] = 99
    response = np.sin(np.linspace(0, np.pi, int(1.2 * SFREQ))).clip(0) ** 0.5
    for onset, code in zip(onsets, codes, strict=True):
        marker[onset : onset + SFREQ] = code
        if code < 3 and rng.random() > _LAPSES:
            effort[code - 1, onset : onset + len(response)] = response * rng.uniform(0.6, 1.4)

    hertz = fft.rfftfreq(n_samples, 1 / SFREQ)
    mu = subject.uniform(9.5, 12)
    peaks = np.exp(-(((hertz - mu) / 2) ** 2)) + 0.4 * np.exp(-(((hertz - 2 * mu) / 4) ** 2))
    rhythms = _noise(2, peaks, n_samples, rng) * (1 - _RHYTHM_DROP * effort)
    motor = _RHYTHM_MICROVOLTS * rhythms - _SLOW_MICROVOLTS * effort
    background = 6 * _noise(_N_BACKGROUND, (hertz + 0.5) ** -0.55, n_samples, rng)
    places = np.r_[
        _MOTOR + subject.normal(0, 0.04, (2, 2)), subject.uniform(-1, 1, (_N_BACKGROUND, 2))
    ]
    places += rng.normal(0, 0.03, 2)  # the cap never sits quite the same
    distances = np.linalg.norm(_SCALP[:, None] - places, axis=-1)
    mixing = np.exp(-((distances / 0.5) ** 2)) * rng.lognormal(0, 0.06, (len(_SCALP), 1))
    signals = mixing.astype(np.float32) @ np.r_[motor, background]
    signals += 2 * rng.standard_normal(signals.shape, np.float32)
    signals += rng.normal(0, 15, (len(_SCALP), 1))
    return signals, marker


def _noise(n_sources: int, spectrum: Array, n_samples: int, rng: np.random.Generator) -> Array:
    white = rng.standard_normal((n_sources, 2 * len(spectrum)), np.float32).view(np.complex64)
    noise = fft.irfft(white * spectrum.astype(np.float32), n_samples)
    return noise / noise.std(axis=1, keepdims=True)


def _save(path: Path, signals: Array, marker: Array) -> None:
    sync = np.where((marker > 0) & (marker != np.roll(marker, 10)), 100, 0).astype(np.float32)
    struct = {
        "id": path.stem,
        "tag": TAG,
        "nS": len(marker),
        "sampFreq": SFREQ,
        "marker": marker[:, None],
        "data": np.r_[signals, sync[None]].T,
        "chnames": np.array([*KAYA_CHANNELS, "X5"], dtype=object)[:, None],
        "binsuV": 1,
    }
    scipy.io.savemat(path, {"o": struct})
    # SciPy writes the time into the header; without it, the same seed gives the same digest.
    with path.open("r+b") as file:
        file.write(f"MATLAB 5.0 MAT-file, {TAG}".encode().ljust(116))
