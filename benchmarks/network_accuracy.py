"""Score each network's defaults on real recordings, and print the table of docs/models.md.

    python benchmarks/network_accuracy.py DATA [NETWORK ...] [--repeats N] [--set NAME=VALUE]

DATA holds the folders bci-iv-2b, bci-ii-iv, muse-ssvep and ssvep-exoskeleton. Nothing is searched:
a score is the held-out accuracy of the vote, as a mean over subjects and seeds.
"""

import argparse
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from hpo.data.dataset import Subject, load_dataset
from hpo.data.trials import Trials
from hpo.study import load_study
from hpo.training.network import count_parameters
from hpo.training.trainer import Trainer
from hpo.validation.baselines import NAMES, cross_predict

STUDIES = yaml.safe_load(
    """
bci-iv-2b:
  data:
    subjects:
      S01: {train: "B01*T.mat", holdout: "B01*E.mat"}
      S04: {train: "B04*T.mat", holdout: "B04*E.mat"}
      S05: {train: "B05*T.mat", holdout: "B05*E.mat"}
      S08: {train: "B08*T.mat", holdout: "B08*E.mat"}
    classes: {left: 1, right: 2}
    sfreq: 250
    channels: [C3, Cz, C4]
  preprocess: {resample: 100}
bci-ii-iv:
  data:
    subjects:
      A:
        train: {file: sp1s_aa.mat, signals: x_train, labels: y_train}
        holdout: {file: sp1s_aa.mat, signals: x_test, labels: test_labels.txt}
    classes: {left: 0, right: 1}
    sfreq: 100
muse-ssvep:
  data:
    subjects:
      A: {train: "*-21.2[0-7].*.csv", holdout: ["*-21.29.*.csv", "*-21.32.*.csv"]}
    classes: {30 Hz: 1, 20 Hz: 2}
    frequencies: {30 Hz: 30, 20 Hz: 20}
    trial: [0, 3]
  preprocess: {band: [5, 45], resample: 128}
ssvep-exoskeleton:
  data:
    subjects:
      S03: {train: "subject03/*15.25.23?_raw.fif", holdout: "subject03/*15.33.08?_raw.fif"}
      S04: {train: "subject04/*17.52.30?_raw.fif", holdout: "subject04/*17.56.53?_raw.fif"}
      S07: {train: "subject07/*09.15.30?_raw.fif", holdout: "subject07/*09.21.13?_raw.fif"}
      S10: {train: "subject10/*-15.*_raw.fif", holdout: "subject10/*-16.*_raw.fif"}
    classes: {13 Hz: 2, 21 Hz: 3, 17 Hz: 4}
    frequencies: {13 Hz: 13, 21 Hz: 21, 17 Hz: 17}
    trial: [1, 5]
  preprocess: {band: [5, 45], resample: 128}
"""
)
MOTOR, KEYS, FLICKER = ("bci-iv-2b",), ("bci-ii-iv",), ("muse-ssvep", "ssvep-exoskeleton")
# A network's source, the data to score it on, and its paper's figure.
NETWORKS = {
    "deep_convnet": ("Bécares 2021", MOTOR, ""),
    "log_power": ("This package", MOTOR, ""),
    "eegnet": ("Lawhern et al. 2018", MOTOR, ""),
    "shallow_convnet": ("Schirrmeister et al. 2017", MOTOR, ".45 (Carrera's variant, BNCI)"),
    "deep4": ("Schirrmeister et al. 2017", MOTOR, ".54 (Carrera's variant, BNCI)"),
    "temporal_cnn": ("Carrera 2022", MOTOR, ".69 (BNCI)"),
    "temporal_spatial_cnn": ("Carrera 2022", MOTOR, ".63 (BNCI)"),
    "residual_cnn_lstm": ("Van der Doorn et al.", MOTOR, ".78 (IV 2a, two classes)"),
    "mynet": ("Alleon et al.", KEYS, ".80 (same data)"),
    "mynet3": ("Alleon et al.", KEYS, ".75; .78 undilated (same data)"),
    "depthwise_ssvep": ("Correia 2025", FLICKER, ".975 (Tsinghua, 40 classes)"),
}
# The paper had 1,920 phase-locked trials to train on; these recordings have 24 to 130.
CHANGES = {"depthwise_ssvep": {"window_seconds": 1.0, "n_steps": 600}}


@cache
def subjects_of(folder: Path) -> list[Subject]:
    given = STUDIES[folder.name]
    study = load_study(given | {"data": given["data"] | {"root": str(folder)}})
    return list(load_dataset(study.data, study.preprocess).subjects.values())


def score_network(values: dict[str, Any], subject: Subject, repeats: int) -> tuple[int, float]:
    """The number of trainable weights, and the mean held-out accuracy."""
    trials = Trials.join([subject.train, subject.holdout])
    train, holdout = np.split(np.arange(len(trials)), [len(subject.train)])
    trainer = Trainer(values, trials)
    votes = [trainer.predict(trainer.fit(train, seed), holdout) for seed in range(repeats)]
    accuracy = np.mean([vote.winners == subject.holdout.labels for vote in votes])
    return count_parameters(trainer.blueprint.architecture), float(accuracy)


def print_networks(root: Path, names: list[str], fixed: dict[str, Any], repeats: int) -> None:
    print("| Network | Source | Weights | Data | Accuracy here | Repeats | In the paper |")
    print("|---|---|--:|---|--:|--:|---|")
    for name in names:
        source, folders, published = NETWORKS[name]
        search = {"space": name, "fixed": CHANGES.get(name, {}) | fixed}
        study = load_study({"data": {"subjects": {"A": "unread"}}, "search": search})
        values = study.search.space.nearest({}, study.search.fixed)
        for folder in folders:
            scores = [score_network(values, each, repeats) for each in subjects_of(root / folder)]
            here = f"{scores[0][0]:,} | {folder} | {np.mean([s for _, s in scores]):.2f}"
            print(f"| `{name}` | {source} | {here} | {repeats} | {published} |", flush=True)


def print_baselines(root: Path) -> None:
    print(f"| Baseline | {' | '.join(STUDIES)} |\n|---|{'--:|' * len(STUDIES)}")
    for name in NAMES:
        cells = []
        for folder, study in STUDIES.items():
            hertz = study["data"].get("frequencies")
            scores = [
                np.mean(cross_predict(name, s.train, [], s.holdout, hertz)[1] == s.holdout.labels)
                for s in subjects_of(root / folder)
                if hertz or name != "cca"
            ]
            cells.append(f"{np.mean(scores):.2f}" if scores else "")
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=lambda path: Path(path).resolve())
    parser.add_argument("networks", nargs="*", default=list(NETWORKS))
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--baselines", action="store_true", help="score the baselines instead")
    args = parser.parse_args()
    if args.baselines:
        print_baselines(args.data)
    else:
        fixed = {name: yaml.safe_load(value) for name, value in (s.split("=") for s in args.set)}
        print_networks(args.data, args.networks, fixed, args.repeats)


if __name__ == "__main__":
    main()
