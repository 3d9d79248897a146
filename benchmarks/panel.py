"""Held-out balanced accuracy of `space: auto` beside its peers, on a folder of studies.

    python benchmarks/panel.py STUDIES OUT [--minute] [--causal]

The peers need braindecode. Whatever OUT already holds is kept, so the benchmark can be continued.
"""

import argparse
import json
import os
from pathlib import Path
from typing import Any

import pandas as pd
from common import study_at, timed
from peers import peers_for
from sklearn.metrics import balanced_accuracy_score

import hpo

BEST_PEER = "The best of four peers, picked afterwards"


def peers(study: dict[str, Any], out: Path) -> pd.Series:
    """Each peer's mean over the subjects."""
    if not out.exists():
        rows = [
            (subject, name, balanced_accuracy_score(holdout.events[:, 2], peer(train, holdout)))
            for subject, (train, holdout) in hpo.load_trials(study).items()
            for name, peer in peers_for(train, study["data"].get("frequencies")).items()
        ]
        pd.DataFrame(rows, columns=["subject", "peer", "score"]).to_csv(out, index=False)
    return pd.read_csv(out).groupby("peer", sort=False).score.mean()


def auto(study: dict[str, Any], out: Path) -> tuple[pd.DataFrame, float]:
    """The run's validation table, and its wall time in seconds."""
    clock = out / "seconds.json"
    if not clock.exists():
        clock.write_text(json.dumps(timed("run", study, out, len(os.sched_getaffinity(0)))))
    return hpo.load_run(out).validation, json.loads(clock.read_text())


def column(path: Path, out: Path, arguments: argparse.Namespace) -> dict[str, float]:
    study, scores = study_at(path), {}
    if "peers" not in arguments.skip:
        theirs = peers(study, out / f"{path.stem}-peers.csv")
        scores["MOABB's leading pipeline, in pyRiemann"] = theirs.iloc[0]
        scores |= {"braindecode's EEGNet": theirs["EEGNet"], BEST_PEER: theirs.max()}
    if "auto" in arguments.skip:
        return scores
    table, seconds = auto(study | {"search": {"space": "auto"}}, out / path.stem)
    scores["`space: auto`"] = table.balanced_accuracy.mean()
    variants = {}
    if arguments.minute:
        search = {"space": "auto", "timeout": 60 * len(table)}
        variants["minute"] = "with a minute a subject", {"search": search}
    if arguments.causal:
        causal = {"search": {"space": "auto"}, "preprocess": study["preprocess"] | {"causal": True}}
        variants["causal"] = "with causal filters", causal
    for name, (words, changes) in variants.items():
        varied, _ = auto(study | changes, out / f"{path.stem}-{name}")
        scores[f"The same {words}"] = varied.balanced_accuracy.mean()
    print(f"{path.stem}: {len(table)} subjects, {seconds / len(table):.0f} s each", flush=True)
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", type=Path, help="a folder of study files")
    parser.add_argument("out", type=Path)
    parser.add_argument("--minute", action="store_true", help="also with a minute a subject")
    parser.add_argument("--causal", action="store_true", help="also with preprocess.causal")
    parser.add_argument("--skip", choices=["peers", "auto"], action="append", default=[])
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    paths = sorted(arguments.studies.glob("*.yaml"))
    table = pd.DataFrame({path.stem: column(path, arguments.out, arguments) for path in paths})
    table["Mean"] = table.mean(axis=1)
    lines = [f"| | {' | '.join(table.columns)} |", f"|---|{'--:|' * len(table.columns)}"]
    for name, row in table.iterrows():
        lines.append(f"| {name} | {' | '.join(f'{x:.3f}'.removeprefix('0') for x in row)} |")
    (arguments.out / "panel.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
