"""Held-out balanced accuracy of `space: auto` beside its peers, on a folder of studies.

    python benchmarks/panel.py benchmarks/panel OUT [--rows peers auto classical transfer causal]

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
ROWS = ["peers", "auto", "classical", "transfer", "causal"]


def peers(study: dict[str, Any], out: Path) -> pd.Series:
    """Each peer's mean over the subjects. They have no means to rebuild a channel."""
    study = study | {"preprocess": study["preprocess"] | {"repair": False}}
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


def column(path: Path, out: Path, rows: list[str]) -> dict[str, float]:
    study, scores = study_at(path), {}

    def score(name: str, **sections: Any) -> float:
        table, taken = auto(study | sections, out / f"{path.stem}{name}")
        print(f"{path.stem}{name}: {taken / len(table):.0f} s a subject", flush=True)
        return table.balanced_accuracy.mean()

    if "peers" in rows:
        peer_scores = peers(study, out / f"{path.stem}-peers.csv")
        scores["MOABB's leading pipeline, in pyRiemann"] = peer_scores.iloc[0]
        scores |= {"braindecode's EEGNet": peer_scores["EEGNet"], BEST_PEER: peer_scores.max()}
    if "auto" in rows:
        scores["`space: auto`"] = score("", search={"space": "auto"})
        run = hpo.load_run(out / path.stem)
        chosen = run.baselines.merge(run.validation[["search", "baseline"]])
        scores["Its untuned baseline"] = chosen.balanced_accuracy.mean()
    if "classical" in rows:
        space = {"include": "auto", "models": {"eegnet": {"share": 0}}}
        scores["Without the network"] = score("-classical", search={"space": space})
    if "transfer" in rows:
        transfer = len(study["data"]["subjects"]) > 1
        name = "-transfer" if transfer else ""
        scores["With `transfer: true`"] = score(name, search={"space": "auto"}, transfer=transfer)
    if "causal" in rows:
        causal = study["preprocess"] | {"causal": True}
        scores["With causal filters"] = score(
            "-causal", search={"space": "auto"}, preprocess=causal
        )
    return scores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", type=Path, help="a folder of study files")
    parser.add_argument("out", type=Path)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS[:2])
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    paths = sorted(arguments.studies.glob("*.yaml"))
    table = pd.DataFrame({path.stem: column(path, arguments.out, arguments.rows) for path in paths})
    table["Mean"] = table.mean(axis=1)
    lines = [f"| | {' | '.join(table.columns)} |", f"|---|{'--:|' * len(table.columns)}"]
    for name, row in table.iterrows():
        lines.append(f"| {name} | {' | '.join(f'{x:.3f}'.removeprefix('0') for x in row)} |")
    (arguments.out / "panel.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    print(*lines, sep="\n")


if __name__ == "__main__":
    main()
