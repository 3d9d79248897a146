"""Racing against no racing, replayed on recorded fold scores.

    python benchmarks/racing.py [RUN ...]

Each RUN was made with `search.pruning: false`. Without any, it replays fold_scores.csv, which
`--save` writes from the given runs. A replay keeps the defaults first, and shuffles the other
candidates and the folds.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

from hpo.runs.folder import RunFolder
from hpo.search import racing

RECORDED = Path(__file__).with_name("fold_scores.csv")
N_SEEDS = 100


def read(runs: list[Path]) -> pd.DataFrame:
    rows = [
        {"search": f"{run.name}/{search.name}", "number": c.number}
        | {f"fold_{index}": score for index, score in enumerate(c.scores("accuracy"))}
        for run in runs
        for search in RunFolder(run).searches.values()
        for c in search.finished
        if c.status == "complete"
    ]
    return pd.DataFrame(rows)


def replay(scores: np.ndarray, margin: float, seed: int) -> tuple[int, float]:
    """The folds that racing runs, and how far its winner's full score is below the best."""
    rng = np.random.default_rng(seed)
    scores = np.vstack([scores[:1], rng.permutation(scores[1:])])
    leader, *rest = scores[:, rng.permutation(scores.shape[1])]
    seen = [leader]
    for candidate in rest:
        for n_run in range(1, len(candidate) + 1):
            scores_so_far = candidate[:n_run]
            if racing.verdict(scores_so_far, leader, [*seen, scores_so_far], margin) is not None:
                break
        else:
            leader = max(leader, candidate, key=np.mean)
        seen.append(scores_so_far)
    return sum(map(len, seen)), scores.mean(axis=1).max() - leader.mean()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("runs", nargs="*", type=Path)
    parser.add_argument("--save", action="store_true")
    parser.add_argument("--margins", nargs="+", type=float, default=[racing.MARGIN])
    args = parser.parse_args()
    table = read(args.runs) if args.runs else pd.read_csv(RECORDED)
    if args.save:
        table.to_csv(RECORDED, index=False, float_format="%.6g")
    print("| Search | Candidates | Margin | Fewer folds | Winner's loss of score |")
    print("|---|--:|--:|--:|--:|")
    for margin in args.margins:
        for name, rows in table.groupby("search"):
            scores = rows.filter(like="fold_").dropna(axis=1).to_numpy()
            folds, loss = np.mean([replay(scores, margin, seed) for seed in range(N_SEEDS)], axis=0)
            print(
                f"| {name} | {len(scores)} | {margin} | {scores.size / folds:.1f}× | {loss:.4f} |"
            )


if __name__ == "__main__":
    main()
