"""Score each network's defaults on real recordings, and print the table of docs/accuracy.md.

    python benchmarks/network_accuracy.py [NETWORK ...] [--repeats N] [--set NAME=VALUE]

The trials are those of the studies in examples/. Nothing is searched: a score is the held-out
accuracy of the vote, as a mean over subjects and seeds.
"""

import argparse
from functools import cache
from typing import Any

import numpy as np
import yaml
from common import EXAMPLES

from hpo.data.dataset import Subject, load_dataset
from hpo.data.trials import Trials
from hpo.decoder.fitting import fit_decoder
from hpo.models.interface import TrainingSet
from hpo.models.networks.training.network import count_parameters
from hpo.models.networks.training.trainer import Trainer
from hpo.study import load_study
from hpo.validation.baselines import baseline_values

MOTOR, KEYS, FLICKER = ("bci-iv-2b",), ("bci-ii-iv",), ("muse-ssvep", "ssvep-exoskeleton")
STUDIES = {name: load_study(EXAMPLES / f"{name}.yaml") for name in MOTOR + KEYS + FLICKER}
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
# The paper had 1,920 phase-locked trials to train on; these recordings have 24 to 160.
CHANGES = {"depthwise_ssvep": {"window_seconds": 1.0, "n_steps": 600}}


@cache
def subjects_of(example: str) -> list[Subject]:
    study = STUDIES[example]
    return list(load_dataset(study.data, study.preprocess).subjects.values())


def score_network(values: dict[str, Any], subject: Subject, repeats: int) -> tuple[int, float]:
    """The number of trainable weights, and the mean held-out accuracy."""
    trials = Trials.join([subject.train, subject.holdout])
    train, holdout = np.split(np.arange(len(trials)), [len(subject.train)])
    trainer = Trainer(values, trials)
    votes = [trainer.predict(trainer.fit(train, seed), holdout) for seed in range(repeats)]
    accuracy = np.mean([vote.winners == subject.holdout.labels for vote in votes])
    return count_parameters(trainer.config.architecture), float(accuracy)


def print_networks(names: list[str], fixed: dict[str, Any], repeats: int) -> None:
    print("| Network | Source | Weights | Data | Accuracy here | Repeats | In the paper |")
    print("|---|---|--:|---|--:|--:|---|")
    for name in names:
        source, examples, published = NETWORKS[name]
        search = {"space": name, "fixed": CHANGES.get(name, {}) | fixed}
        study = load_study({"data": {"subjects": {"A": "unread"}}, "search": search})
        values = study.search.space.nearest({}, study.search.fixed)
        for example in examples:
            scores = [score_network(values, subject, repeats) for subject in subjects_of(example)]
            here = f"{scores[0][0]:,} | {example} | {np.mean([s for _, s in scores]):.2f}"
            print(f"| `{name}` | {source} | {here} | {repeats} | {published} |", flush=True)


def baseline_accuracy(name: str, training: TrainingSet, holdout: Trials) -> float:
    decoder = fit_decoder([baseline_values(name, training.shape)], training)
    return float(np.mean(decoder.predict(holdout).winners == holdout.labels))


def print_baselines() -> None:
    print(f"| Baseline | {' | '.join(STUDIES)} |\n|---|{'--:|' * len(STUDIES)}")
    for name in ("csp_lda", "filter_bank_csp", "tangent_space", "svm", "knn", "cca", "slow_lda"):
        cells = []
        for example, study in STUDIES.items():
            hertz = study.data.frequencies
            scores = [
                baseline_accuracy(name, TrainingSet(s.train, frequencies=hertz), s.holdout)
                for s in subjects_of(example)
                if hertz or name != "cca"
            ]
            cells.append(f"{np.mean(scores):.2f}" if scores else "")
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("networks", nargs="*", default=list(NETWORKS))
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--baselines", action="store_true", help="score the baselines instead")
    args = parser.parse_args()
    if args.baselines:
        print_baselines()
    else:
        fixed = {name: yaml.safe_load(value) for name, value in (s.split("=") for s in args.set)}
        print_networks(args.networks, fixed, args.repeats)


if __name__ == "__main__":
    main()
