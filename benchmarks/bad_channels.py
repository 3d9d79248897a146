"""The held-out score with one simulated bad channel, on the panel's sets of eight channels or more.

python benchmarks/bad_channels.py benchmarks/panel [SET...]

The decoder is that of `hpo calibrate`: every classical model at its defaults, weighed by loss. The
fault is put into the raw signal of the channel that each subject's decoder leans on most, since
the loss of a random channel would cost next to nothing.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from hpo.data.electrodes.faults import Fault
from hpo.data.files.sources import Source, SubjectSources, find_sources, root_of
from hpo.data.formats.options import ReadOptions
from hpo.data.formats.reading import read_recording
from hpo.data.loading.subject import LoadedSubject, SubjectLoader
from hpo.data.opening import Reader
from hpo.data.preprocessing.cleaning import clean, with_spans
from hpo.data.recording import Recording, channels
from hpo.data.trials import Trials
from hpo.decoder.calibration import calibrate
from hpo.decoder.ensemble import Ensemble
from hpo.metrics import GroupedLabels, hits_of, score
from hpo.models.interface import Shape
from hpo.study import Study, load_study

SETS = ("eegmmidb", "exoskeleton", "grasp", "p300")
# Each case's side, and its noise as a multiple of the channel's amplitude, with 0 for flat.
FAULTS = {
    "flat in the holdout": ("holdout", 0),
    "5 times noise in the holdout": ("holdout", 5),
    "20 times noise in the holdout": ("holdout", 20),
    "5 times noise in training": ("training", 5),
}
N_PROBED = 8  # training trials of each class, on which a channel's importance is measured


def reader(
    study: Study, sources: SubjectSources, fault: int | None, name: str, side: str, seam: float
) -> Reader:
    """Noise is white, and a multiple of the channel's deviation within a second.

    A subject's only recording is held out from `seam` on, in seconds.
    """
    rng, on_training = np.random.default_rng(0), side == "training"

    def read(source: Source, options: ReadOptions) -> Recording:
        recording = read_recording(source, options, root=root_of(study.data))
        is_split = not sources.holdout
        if fault is None or not (is_split or (source in sources.train) == on_training):
            return recording
        signals, rate = recording.signals.astype(float), round(recording.rate)
        row = signals[channels.pick(recording.ch_names, [name])[0]]
        usual = np.median(row[: len(row) // rate * rate].reshape(-1, rate).std(axis=1))
        edge = round(seam * recording.rate)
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
    seam: float = 0,
    repair: bool,
) -> LoadedSubject:
    preprocess = study.preprocess.model_copy(update={"repair": repair})
    read = reader(study, sources, fault, name, side, seam)
    return SubjectLoader(sources, study.data, preprocess, read, None).load()


def fit(study: Study, loaded: LoadedSubject) -> Ensemble:
    shape = Shape.of(loaded.train, study.data.frequencies)
    return calibrate(Ensemble([], shape), loaded.train).ensemble


def held_out(decoder: Ensemble, loaded: LoadedSubject) -> float:
    hits = hits_of(loaded.holdout.labels, decoder.predict(loaded.holdout).winners)
    return score(GroupedLabels.of_trials(loaded.holdout), hits, "balanced_accuracy")


def most_important_channel(decoder: Ensemble, train: Trials) -> str:
    """The one whose loss moves the decoder's log-odds on training trials furthest."""
    probed = train[train.earliest(N_PROBED)]

    def odds(lost: list[int]) -> np.ndarray:
        faults = probed.recorded.faults.copy()
        faults[:, lost] = Fault.FLAT
        trials = replace(probed, recorded=replace(probed.recorded, faults=faults))
        signals = clean(trials, decoder.pipeline).trials.signals
        return decoder.weighting.apply(decoder.member_odds(signals, probed.sessions))

    intact = odds([])
    moves = [np.abs(odds([channel]) - intact).mean() for channel in range(len(train.ch_names))]
    return train.ch_names[int(np.argmax(moves))]


def without_channel(trials: Trials, name: str) -> Trials:
    is_kept = np.array(trials.ch_names) != name
    names = tuple(other for other in trials.ch_names if other != name)
    recorded = replace(
        trials.recorded,
        faults=trials.recorded.faults[:, is_kept],
        pipeline=trials.recorded.pipeline.with_values(ch_names=names),
    )
    return with_spans(replace(trials, ch_names=names, recorded=recorded), trials.spans[:, is_kept])


def rows(study: Study, sources: SubjectSources) -> Iterator[dict]:
    load_subject = partial(load, study, sources)
    intact = {repair: load_subject(repair=repair) for repair in (False, True)}
    decoders = {repair: fit(study, loaded) for repair, loaded in intact.items()}
    yield {"case": "clean"} | {r: held_out(decoders[r], intact[r]) for r in intact}
    whole = intact[True]
    name = most_important_channel(decoders[True], whole.train)
    train, holdout = without_channel(whole.train, name), without_channel(whole.holdout, name)
    fewer = replace(whole, train=train, holdout=holdout)
    yield {"case": "never had the channel", True: held_out(fit(study, fewer), fewer)}
    seam = whole.holdout.onsets[0]
    for case, (side, fault) in FAULTS.items():
        loaded = load_subject(fault=fault, name=name, side=side, seam=seam, repair=True)
        if side == "holdout":  # loading repairs nothing, so both decoders can take these trials
            scores = {repair: held_out(decoder, loaded) for repair, decoder in decoders.items()}
        else:
            scores = {True: held_out(fit(study, loaded), loaded)}
        notes = " ".join(loaded.notes)
        is_named = f" {name} is " in notes or f"left out {name}" in notes
        yield {"case": case, "named": is_named} | scores


if __name__ == "__main__":
    all_rows = []
    with threadpool_limits(1):
        for name in sys.argv[2:] or SETS:
            study = load_study(Path(sys.argv[1], f"{name}.yaml"))
            for sources in find_sources(study.data):
                all_rows += [row | {"set": name} for row in rows(study, sources)]
    table = pd.DataFrame(all_rows).rename(columns={False: "without repair", True: "with repair"})
    by_set = table.astype({"named": float}).groupby(["case", "set"], sort=False).mean()
    print(
        by_set.round(3).to_string(), by_set.groupby("case", sort=False).mean().round(3), sep="\n\n"
    )
