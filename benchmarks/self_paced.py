"""Self-paced control under `space: auto`: hits, false commands, delay, and the time of a step.

    python benchmarks/self_paced.py OUT [--rows held_out shuffled artefacts step] [--sets grasp ...]

`shuffled` and `artefacts` follow `held_out`. Whatever OUT already holds is kept, so the benchmark
can be continued.
"""

import argparse
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd
from common import study_at
from scipy import signal

import hpo
from hpo.data.dataset import load_dataset
from hpo.data.trials.takes import Take
from hpo.study import load_study

PANEL = Path(__file__).parent / "panel"
# Each set's study, and its classes that are no command. The first three make the mean.
SETS = {
    "exoskeleton": (PANEL / "exoskeleton.yaml", ["rest"]),
    "mamem": (PANEL / "more" / "mamem.yaml", []),
    "grasp": (PANEL / "grasp.yaml", ["rest"]),
    "eegmmidb": (PANEL / "eegmmidb.yaml", []),
}
COLUMNS = ["hit_rate", "hit_chance", "wrong_rate", "false_per_minute", "delay", "window"]
ROWS = ["held_out", "shuffled", "artefacts", "step"]
ARTEFACT_SECONDS = 2


def study_of(name: str) -> dict[str, Any]:
    path, idle = SETS[name]
    study = study_at(path)
    return study | {
        "preprocess": study["preprocess"] | {"causal": True},
        "search": {"space": "auto"},
        "validation": {"baselines": []},
        "self_paced": {"false_per_minute": 1, "idle": idle},
    }


def scores(study: dict[str, Any], out: Path) -> pd.Series:
    """The means over the subjects."""
    if not (out / "report.html").exists():
        hpo.run(study, out=out, workers=0)
    run = hpo.load_run(out)
    table = run.self_paced.merge(run.validation.drop(columns="n_trials"), on="search")
    print(table[["search", *COLUMNS, "hit_verdict"]].round(2).to_string(index=False), flush=True)
    n_above = (table.hit_verdict == "above chance").sum()
    return pd.Series({**table[COLUMNS].mean(), "above chance": n_above, "subjects": len(table)})


def takes_of(study: dict[str, Any]) -> Iterator[tuple[str, str, Take]]:
    settings = load_study(study)
    for name, subject in load_dataset(settings.data, settings.preprocess).subjects.items():
        for take in subject.takes:
            yield name, "holdout" if take.file in subject.holdout.files else "train", take


def save(path: Path, signals: Any, sfreq: float, ch_names: Any, cues: mne.Annotations) -> None:
    raw = mne.io.RawArray(signals, mne.create_info(list(ch_names), sfreq, "eeg"))
    raw.set_annotations(cues).save(path, overwrite=True)


def with_shuffled_cues(study: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Each recording's cues get each other's classes, and new times as far apart as before."""
    folder.mkdir(exist_ok=True)
    idle, rng = study["self_paced"]["idle"], np.random.default_rng(0)
    names = [name for name in study["data"]["classes"] if name not in idle] + idle
    subjects: dict[str, dict[str, list[str]]] = {}
    for number, (subject, side, take) in enumerate(takes_of(study)):
        raw, closest = take.recording, np.diff(take.cues["onset"]).min()
        labels = rng.permutation(take.cues["label"])
        labels = labels[: len(labels) * 2 // 3]  # or there would be no room to move them
        spare = take.n_samples / raw.rate - closest * len(labels)
        onsets = np.sort(rng.uniform(0, spare, len(labels))) + closest * np.arange(len(labels))
        path = folder / f"{subject}-{number}_raw.fif"
        cues = mne.Annotations(onsets, 0, np.array(names)[labels])
        save(path, 1e-6 * raw.signals, raw.rate, raw.ch_names, cues)
        subjects.setdefault(subject, {}).setdefault(side, []).append(path.name)
    data = study["data"] | {"root": str(folder), "subjects": subjects, "classes": names}
    return study | {"data": data}


def spoil(kind: str, signals: Any, sfreq: float, rng: np.random.Generator) -> None:
    """Add a simulated artefact to these samples, at five times their level from 20 to 40 Hz."""
    muscle = signal.butter(4, (20, 0.45 * sfreq), "bandpass", fs=sfreq, output="sos")
    beta = signal.butter(4, (20, 40), "bandpass", fs=sfreq, output="sos")
    noise = rng.standard_normal(signals.shape)
    level = np.median(signal.sosfiltfilt(beta, signals).std(axis=1))
    if kind == "jaw clench":
        noise = signal.sosfilt(muscle, noise)
        signals += 5 * level * noise / signal.sosfiltfilt(beta, noise).std()
    elif kind == "loose electrode":
        signals[rng.integers(len(signals))] += level * (20 * noise[0] + 20 * noise[1].cumsum())
    elif kind == "gap":
        signals[:] = np.nan


def artefacts(study: dict[str, Any], out: Path) -> pd.Series:
    """Commands while the window holds some of an artefact, which ends at every second cue."""
    counts, rng, run = Counter[str](), np.random.default_rng(0), hpo.load_run(out)
    held_out = {name: take for name, side, take in takes_of(study) if side == "holdout"}
    for subject, search, window in run.validation[["subject", "search", "window"]].to_numpy():
        decoder, take = hpo.load_decoder(run.decoder_path(search)), held_out[subject]
        raw = take.recording
        first, length = round(6 * raw.rate), round(ARTEFACT_SECONDS * raw.rate)
        for onset in take.cues["onset"][take.cues["onset"] > 8][:16:2]:
            begin = round((onset - 8) * raw.rate)
            counts["artefacts of each kind"] += 1
            for kind in ("none", "jaw clench", "loose electrode", "gap"):
                stop = begin + first + length + round((window - 0.1) * raw.rate)
                signals = raw.signals[:, begin:stop].astype(float)
                spoil(kind, signals[:, first : first + length], raw.rate, rng)
                stream = decoder.stream(sfreq=raw.rate, ch_names=raw.ch_names)
                stream.push(signals[:, :first])
                stream.command()
                for chunk in np.array_split(signals[:, first:], 10, axis=1):
                    stream.push(chunk)
                    counts[kind] += stream.command() is not None
    return pd.Series(counts)


def step_times(folder: Path) -> pd.Series:
    """Milliseconds for a step of a decoder of six members, on 16 simulated channels at 250 Hz."""
    folder.mkdir(exist_ok=True)
    rng, sfreq = np.random.default_rng(0), 250
    names = "Fp1 Fp2 F3 Fz F4 T7 C3 Cz C4 T8 P3 Pz P4 O1 Oz O2".split()  # noqa: SIM905
    for day in ("a", "b"):
        signals, onsets = rng.normal(0, 1e-5, (16, 170 * sfreq)), 5 + 10 * np.arange(16)
        for number, onset in enumerate(onsets):
            signals[6 + 2 * (number % 2), (onset - 1) * sfreq : (onset + 4) * sfreq] *= 0.85
        cues = mne.Annotations(onsets, 0, ["left", "right"] * 8)
        save(folder / f"{day}_raw.fif", signals, sfreq, names, cues)
    study = {
        "data": {"root": str(folder), "subjects": {"S": "*_raw.fif"}, "trial": [0, 4]},
        "preprocess": {"band": [4, 40], "causal": True},
        "search": {"space": "auto", "candidates": 14},
        "validation": {"baselines": [], "ensemble": 6},
        "self_paced": True,
    }
    run = hpo.run(study, out=folder / "run", workers=0)
    stream = hpo.load_decoder(run.decoder_path("S100")).stream()
    milliseconds = []
    for step in range(4 * 3600):
        chunk, began = rng.normal(0, 10, (16, 63 - step % 2)), time.perf_counter()
        stream.push(chunk)
        stream.command()
        milliseconds.append(1000 * (time.perf_counter() - began))
    return pd.Series(
        {
            "window, s": run.validation.window[0],
            "median of the first 10 min": np.median(milliseconds[:2400]),
            "median of the last 10 min": np.median(milliseconds[-2400:]),
            "99th percentile": np.percentile(milliseconds, 99),
        }
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS)
    parser.add_argument("--sets", nargs="+", choices=SETS, default=list(SETS))
    arguments = parser.parse_args()
    out = arguments.out.resolve()
    out.mkdir(parents=True, exist_ok=True)
    mne.set_log_level("error")
    studies = {name: study_of(name) for name in arguments.sets}
    if "held_out" in arguments.rows:
        table = pd.DataFrame({name: scores(study, out / name) for name, study in studies.items()})
        if set(in_mean := list(SETS)[:3]) <= set(table):
            table["mean of the first three"] = table[in_mean].mean(axis=1)
        print("Held out", table.round(3), sep="\n")
    if "shuffled" in arguments.rows:
        for name, study in studies.items():
            folder = out / f"{name}-shuffled"
            quick = with_shuffled_cues(study, folder) | {
                "search": {"space": "auto", "candidates": 11}
            }
            print(f"Shuffled cues: {name}", scores(quick, folder / "run").round(3), sep="\n")
    if "artefacts" in arguments.rows:
        table = pd.DataFrame(
            {name: artefacts(study, out / name) for name, study in studies.items()}
        )
        print("Commands at simulated artefacts", table, sep="\n")
    if "step" in arguments.rows:
        print("A step, in ms", step_times(out / "step").round(2), sep="\n")


if __name__ == "__main__":
    main()
