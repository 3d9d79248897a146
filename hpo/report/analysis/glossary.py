"""The words that a report needs and a newcomer does not know, as far as its run has the thing."""

from hpo.runs.folder import RunFolder
from hpo.runs.history import Candidate, SearchHistory


def glossary(run: RunFolder) -> dict[str, str]:
    if not (searches := list(run.searches.values())):
        return {}
    tried = [candidate for search in searches for candidate in search.finished]
    words = {
        "Search": "All the candidates that were tried on one set of training trials.",
        "Candidate": "A model with one value for each of its settings, or hyperparameters.",
        "Cross-validation": "The training trials are split into parts, the folds. A candidate is "
        "scored on each fold after it has learnt from the others.",
        "Holdout": "Trials that were set aside before the search, and only scored at its end.",
        "Decoder": "What a search ends in: its best candidate, or an ensemble of several, the "
        "members, whose outputs are combined.",
        "Baseline": "A standard method, without tuning, to compare the decoder with.",
    }
    if any(search.fraction < 100 for search in searches):
        words["Fraction"] = "The share of the training trials that a search got: the earliest ones."
    if any(candidate.status == "pruned" for candidate in tried):
        words["Pruned"] = "Stopped before its last fold, because it was unlikely to win."
    if any(candidate.origin == "tpe" for candidate in tried):
        words["TPE"] = (
            "The tree-structured Parzen estimator. It proposes candidates that resemble the best "
            "ones so far."
        )
    if any(map(has_crops, tried)):
        words["Crops"] = "Shorter pieces of a trial, each of which a network classifies by itself."
    if any(candidate.calibration for candidate in tried):
        words["Loss"] = (
            "The cross-entropy of a candidate's probabilities, once they are rescaled to be "
            "neither too sure nor too unsure. Lower is better."
        )
    return words


def in_words(run: RunFolder, search: SearchHistory) -> str:
    """What a search's name stands for."""
    is_of_one = run.study["protocol"] in ("per_subject", "unseen_subject")
    whose = f"subject {search.subject}" if is_of_one else "all subjects"
    fold = f", in outer fold {search.facts.outer_fold}" if search.facts.outer_fold else ""
    return f"{whose}, with {search.fraction}% of the training trials{fold}"


def has_crops(candidate: Candidate) -> bool:
    return any(value for name, value in candidate.values.items() if name.startswith("window_"))
