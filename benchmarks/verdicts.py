"""Whether verdicts and intervals keep their promise, on simulated predictions.

    python benchmarks/verdicts.py [--runs 400]

A guessing decoder should beat chance in at most 5% of runs, and a 95% interval should cover the
true score about 95% of the time. Nothing is trained and nothing is timed.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np
import pandas as pd

from hpo import metrics
from hpo.metrics.labels import Array, GroupedLabels, Metric


@dataclass(frozen=True)
class Layout:
    # "shuffled", "blocks", "files" of one class each, or two "pooled" subjects or two "sessions"
    # with opposite shares.
    kind: str
    n_trials: int
    n_classes: int
    ratio: float  # of the first class to each other one
    blocks_per_class: int = 0

    @property
    def sizes(self) -> Array:
        """One subject's trials of each class."""
        shares = np.r_[self.ratio, np.ones(self.n_classes - 1)]
        n_trials = self.n_trials // (2 if self.kind in ("pooled", "sessions") else 1)
        return np.round(n_trials * shares / shares.sum()).astype(int)

    def draw(self, random: np.random.Generator) -> tuple[Array, Array, Array]:
        """Each trial's label and subject, and the stretch within which a decoder errs alike."""
        classes, n = np.arange(self.n_classes), self.sizes.sum()
        if self.blocks_per_class:
            order = np.tile(classes, self.blocks_per_class)
            order = random.permutation(order) if self.kind == "files" else order
            lengths = self.sizes[order] // self.blocks_per_class
            true = np.repeat(order, lengths)
            return true, np.zeros(len(true), int), np.repeat(np.arange(len(order)), lengths)
        true = random.permutation(np.repeat(classes, self.sizes))
        if self.kind == "shuffled":
            return true, np.zeros(n, int), np.arange(n)
        other = random.permutation(np.repeat(classes, self.sizes[::-1]))
        return np.r_[true, other], np.repeat([0, 1], n), np.arange(2 * n)

    def grouped(self, true: Array, groups: Array, stretches: Array) -> GroupedLabels:
        if self.kind == "files":
            return GroupedLabels.of(true, sessions=stretches, files=stretches)
        return GroupedLabels.of(
            true, **{"sessions" if self.kind == "sessions" else "subjects": groups}
        )


def guess(layout: Layout, habit: str, random: np.random.Generator) -> tuple[GroupedLabels, Array]:
    """Predictions that owe nothing to the labels.

    A "biased" guesser favours each subject's or session's largest class, and a "drifting" one
    follows signals that wander slowly. In blocks, any guesser also has a whim for each block.
    """
    true, subjects, stretches = layout.draw(random)
    shape = (len(true), layout.n_classes)
    evidence = random.gumbel(size=shape)
    if habit == "biased":
        evidence[np.arange(len(true)), np.where(subjects, layout.n_classes - 1, 0)] += 2
    if habit == "drifting":
        evidence += 8 * random.normal(size=shape).cumsum(axis=0) / np.sqrt(len(true))
    elif layout.blocks_per_class:
        evidence += 2 * random.normal(size=shape)[stretches]
    return layout.grouped(true, subjects, stretches), evidence.argmax(axis=1)[None]


def false_alarms(layout: Layout, habit: str, metric: Metric, n_runs: int) -> float:
    """The share of runs with p under 5%. A verdict of "above chance" needs that, and more."""
    random = np.random.default_rng(0)
    tests = (metrics.against_chance(*guess(layout, habit, random), metric) for _ in range(n_runs))
    return float(np.mean([test.p is not None and test.p < metrics.ALPHA for test in tests]))


def coverage(layout: Layout, recalls: tuple[float, float], metric: Metric, n_runs: int) -> float:
    """For a decoder with these recalls of the first class and of the others."""
    random, n_covered = np.random.default_rng(0), 0
    for _ in range(n_runs):
        true, subjects, stretches = layout.draw(random)
        grouped, expected = layout.grouped(true, subjects, stretches), np.where(true == 0, *recalls)
        first = np.unique(stretches, return_index=True)[1]
        # Two trials of one block then correlate at 0.2.
        p_right = random.beta(4 * expected[first], 4 * (1 - expected[first]))[stretches]
        low, high = metrics.interval(grouped, random.random(len(true)) < p_right, metric)
        n_covered += low <= metrics.score(grouped, expected, metric) <= high
    return n_covered / n_runs


def grid() -> Iterator[Layout]:
    kinds = [("shuffled", 0), ("pooled", 0), ("blocks", 2), ("blocks", 5), ("blocks", 20)]
    kinds += [("sessions", 0), ("files", 5)]
    for (kind, n_blocks), *size in product(kinds, (20, 200, 2000), (2, 4, 40), (1, 4, 20)):
        layout = Layout(kind, *size, n_blocks)
        if layout.sizes.min() >= max(1, 2 * n_blocks):
            yield layout


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    parser.add_argument("--only", choices=["alarms", "coverage"])
    parser.add_argument("--kinds", nargs="+", help="of layout, such as sessions and files")
    arguments, rows = parser.parse_args(), []
    for layout in (
        layout for layout in grid() if layout.kind in (arguments.kinds or [layout.kind])
    ):
        metric: Metric = "accuracy" if layout.ratio == 1 else "balanced_accuracy"
        results = {}
        if arguments.only != "coverage":
            for habit in ("fair", "biased", "drifting"):
                results[f"alarms {habit}"] = false_alarms(layout, habit, metric, arguments.runs)
        if arguments.only != "alarms":
            for recalls in ((0.7, 0.7), (0.95, 0.5), (0.9, 0.9)):
                results[f"covered {recalls}"] = coverage(layout, recalls, metric, arguments.runs)
        rows.append(vars(layout) | results)
    table = pd.DataFrame(rows).set_index(list(vars(layout)))
    print(table.to_string(float_format="%.3f"))
    for figure in ("alarms", "covered"):
        if len(cells := table.filter(like=figure).stack()):
            summary = cells.groupby("kind").agg(["size", "min", "mean", "max"])
            print(f"\n{figure}\n{summary.to_string(float_format='%.3f')}")


if __name__ == "__main__":
    main()
