"""The held-out score with one simulated bad channel, on the panel's sets of eight channels or more.

python benchmarks/bad_channels.py benchmarks/panel [SET...]

The decoder is that of `hpo calibrate`: every classical model at its defaults, weighed by loss. The
fault is put into the raw signal of one channel, drawn anew for each subject and fault.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from hpo.data.files.sources import Source, SubjectSources, find_sources, root_of
from hpo.data.formats.options import ReadOptions
from hpo.data.formats.reading import read_recording
from hpo.data.loading.subject import LoadedSubject, SubjectLoader
from hpo.data.opening import Reader
from hpo.data.recording import Recording, channels
from hpo.decoder.calibration import calibrate
from hpo.decoder.ensemble import Ensemble
from hpo.metrics import GroupedLabels, hits_of, score
from hpo.models.interface import Shape
from hpo.study import Study, load_study

SETS = ("eegmmidb", "exoskeleton", "grasp", "p300")
FAULTS = {"flat": 0, "5 times noise": 5, "20 times noise": 20}


def reader(
    study: Study, sources: SubjectSources, fault: int | None, name: str, side: str
) -> Reader:
    """Noise is white, and a multiple of the channel's deviation within a second."""
    rng, on_training = np.random.default_rng(0), side == "training"

    def read(source: Source, options: ReadOptions) -> Recording:
        recording = read_recording(source, options, root=root_of(study.data))
        is_split = not sources.holdout
        if fault is None or not (is_split or (source in sources.train) == on_training):
            return recording
        signals, rate = recording.signals.astype(float), round(recording.rate)
        row = signals[channels.pick(recording.ch_names, [name])[0]]
        usual = np.median(row[: len(row) // rate * rate].reshape(-1, rate).std(axis=1))
        edge = int(np.quantile(recording.onsets, 1 - study.data.last_part))
        part = row if not is_split else row[:edge] if on_training else row[edge:]
        part[:] = part + fault * usual * rng.normal(size=len(part)) if fault else 0
        return replace(recording, signals=signals)

    return read


def load(
    study: Study,
    sources: SubjectSources,
    *,
    fault: int | None = None,
    name: str = "",
    side: str = "",
    repair: bool,
) -> LoadedSubject:
    preprocess = study.preprocess.model_copy(update={"repair": repair})
    read = reader(study, sources, fault, name, side)
    return SubjectLoader(sources, study.data, preprocess, read, None).load()


def fit(study: Study, loaded: LoadedSubject) -> Ensemble:
    shape = Shape.of(loaded.train, study.data.frequencies)
    return calibrate(Ensemble([], shape), loaded.train).ensemble


def held_out(decoder: Ensemble, loaded: LoadedSubject) -> float:
    hits = hits_of(loaded.holdout.labels, decoder.vote(loaded.holdout.signals).winners)
    return score(GroupedLabels.of_trials(loaded.holdout), hits, "balanced_accuracy")


def rows(study: Study, sources: SubjectSources, rng: np.random.Generator) -> Iterator[dict]:
    load_subject = partial(load, study, sources)
    clean = {repair: load_subject(repair=repair) for repair in (False, True)}
    decoders = {repair: fit(study, loaded) for repair, loaded in clean.items()}
    yield {"case": "clean"} | {r: held_out(decoders[r], clean[r]) for r in clean}
    for words, fault in FAULTS.items():
        for side in ("holdout", "training"):
            name = str(rng.choice(clean[True].train.ch_names))
            row = {"case": f"{words}, {side}"}
            for repair in (False, True) if side == "holdout" else (True,):
                loaded = load_subject(fault=fault, name=name, side=side, repair=repair)
                decoder = decoders[repair] if side == "holdout" else fit(study, loaded)
                row[repair] = held_out(decoder, loaded)
            notes = " ".join(loaded.notes)
            yield row | {"named": f" {name} is " in notes or f"left out {name}" in notes}


if __name__ == "__main__":
    all_rows, rng = [], np.random.default_rng(0)
    with threadpool_limits(1):
        for name in sys.argv[2:] or SETS:
            study = load_study(Path(sys.argv[1], f"{name}.yaml"))
            for sources in find_sources(study.data):
                all_rows += [row | {"set": name} for row in rows(study, sources, rng)]
    table = pd.DataFrame(all_rows).rename(columns={False: "without repair", True: "with repair"})
    by_set = table.astype({"named": float}).groupby(["case", "set"], sort=False).mean()
    print(
        by_set.round(3).to_string(), by_set.groupby("case", sort=False).mean().round(3), sep="\n\n"
    )
