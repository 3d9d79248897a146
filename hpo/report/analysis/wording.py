"""How values, scores and names are written, in the page and in the figures alike."""

import textwrap
from collections.abc import Iterable, Sequence
from typing import Any

from hpo.data.notes import Kind
from hpo.runs.folder import RunFolder
from hpo.runs.history import SearchHistory
from hpo.runs.submission import is_submitted
from hpo.study.catalogue import in_samples

OBJECTIVES = {
    "accuracy": "accuracy",
    "balanced_accuracy": "balanced accuracy",
    "kappa": "kappa",
    "loss": "loss",
    "roc_auc": "area under the ROC curve",
}
BASELINES = {
    "csp_lda": "CSP + LDA",
    "filter_bank_csp": "filter-bank CSP",
    "tangent_space": "tangent space",
    "svm": "SVM",
    "knn": "k-nearest neighbours",
    "cca": "CCA",
    "slow_lda": "slow potentials + LDA",
    "filter_bank_tangent": "filter bank + tangent space",
    "shrinkage_lda": "shrinkage LDA",
    "xdawn_tangent": "xDAWN + tangent space",
    "narrow_band_tangent": "narrow bands + tangent space",
    "trca": "TRCA",
}
# The units of the built-in hyperparameters, but for those whose names end in `_seconds`.
_UNITS = {
    **dict.fromkeys(("band_low", "band_high", "bandwidth", "max_rate"), "Hz"),
    **dict.fromkeys(("trial_start", "trial_end"), "s"),
    **dict.fromkeys(("window_size", "kernel_size", "pool_size", "separable_size"), "samples"),
    **dict.fromkeys(("second_kernel_size", "third_kernel_size", "second_pool_size"), "samples"),
    **dict.fromkeys(("stride", "first_stride_size", "pool_stride", "dilation"), "samples"),
    "step_size": "share of the window",
    "skip": "share of the trial",
    "n_neurons_2nd_layer": "share of its inputs",
    "batch_size": "crops",
    "n_steps": "batches",
    "patience": "epochs",
    "noise": "SD of the signal",
}
MANY = 20  # past this many searches or subjects, a summary leads and their rows are folded away
SIGNAL_MARK = "†"  # on every result that used the holdout's unlabelled signal
ENSEMBLE_MARK = "‡"  # on an ensemble's result, where it stands beside one member's
ENSEMBLE_NOTE = (
    f"{ENSEMBLE_MARK} The score of an ensemble. The other figures are those of the best candidate."
)


def measure(searches: Iterable[SearchHistory]) -> str:
    """The name of the metric that leads in these searches."""
    return " or ".join(sorted({OBJECTIVES[search.metric] for search in searches})) or "accuracy"


def value_text(value: Any) -> str:
    """A hyperparameter's value as a study file would give it."""
    if value is None:
        return "none"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def with_unit(hyperparameter: str, shown: str | None = None) -> str:
    """Such as "window_size (samples)". `shown` takes the name's place, if that is shortened."""
    unit = _UNITS.get(hyperparameter)
    if hyperparameter.endswith("_seconds"):
        unit = "s"
    elif hyperparameter.endswith("_share") and in_samples(hyperparameter) in _UNITS:
        unit = "share of the trial"
    return f"{shown or hyperparameter} ({unit})" if unit else shown or hyperparameter


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def percent(share: float) -> str:
    """With the digits that the share has at three decimals, as the terminal prints it."""
    return f"{100 * round(float(share), 3):.1f}%"


def points(difference: float) -> str:
    """A difference between two scores, in percentage points."""
    return f"{round(100 * difference, 1) + 0.0:+.1f}"


def span(numbers: Iterable[float]) -> str:
    """Such as "4", or "2 to 6"."""
    ordered = sorted(numbers)
    low, high = ordered[0], ordered[-1]
    return f"{low:,g}" if low == high else f"{low:,g} to {high:,g}"


def counted_span(numbers: Iterable[float], noun: str) -> str:
    text = span(numbers)
    return f"{text} {noun if text == '1' else plural(noun)}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"
    return (
        f"{round(seconds / 60, 1):g} min" if seconds < 7200 else f"{round(seconds / 3600, 1):g} h"
    )


def members(searches: Sequence[SearchHistory]) -> str:
    """How many members these searches' decoders have, for every sentence that counts them."""
    n_chosen = [len(search.weights) for search in searches]
    n_inherited = [len(search.result.inherited) if search.result else 0 for search in searches]
    in_all = counted_span(map(sum, zip(n_chosen, n_inherited, strict=True)), "member")
    if not any(n_inherited):
        return in_all
    return f"{in_all} ({span(n_chosen)} from the search, {span(n_inherited)} from other subjects)"


def p_text(p: float) -> str:
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def p_equals(p: float) -> str:
    return "p < 0.001" if p < 0.001 else f"p = {p:.3f}"


def unit_of(row: dict[str, Any]) -> str:
    """What a result's intervals and tests took as their independent units."""
    for unit in ("selection", "episode", "person", "session"):
        if row["test"] == f"{unit} permutation" or row["withheld"] == f"few {unit}s":
            return unit
    return "block" if row["n_blocks"] else "trial"


def plural(noun: str) -> str:
    if noun == "person":
        return "people"
    return f"{noun}es" if noun.endswith(("ch", "s")) else f"{noun}s"


def counted(n: int, noun: str) -> str:
    return f"{n:,} {noun if n == 1 else plural(noun)}"


def listed(words: Iterable[Any]) -> str:
    *first, last = [str(word) for word in words] or [""]
    return f"{', '.join(first)} and {last}" if first else last


def abridged(names: Iterable[Any], most: int = 8) -> str:
    """`listed`, for names of which there may be a hundred."""
    every = list(names)
    if len(every) > most:
        every[most - 2 :] = [f"{len(every) - most + 2} others"]
    return listed(every)


def shortened(name: str, length: int = 22) -> str:
    """One printable line. It keeps both ends, since names often differ only in the last letters."""
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    half = length // 2
    return name if len(name) <= length else f"{name[: length - half - 1]}…{name[-half:]}"


def labels(names: Iterable[Any], length: int = 22) -> list[str]:
    """The names, shortened no further than lets them be told apart."""
    whole = [str(name) for name in names]
    while length < max(map(len, whole), default=0):
        if len({shortened(name, length) for name in whole}) == len(set(whole)):
            break
        length += 4
    return [shortened(name, length) for name in whole]


def titled(name: str) -> str:
    """The whole name, in lines that fit above a figure."""
    return textwrap.fill(shortened(name, len(name)), 30)


def aligned(rows: list[list[str]]) -> list[str]:
    """A table for a terminal: names to the left, and figures to the right."""
    first, *widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in rows
    ]


def name_of(run: RunFolder) -> str:
    """The service names a run's folder as its user asks, whatever the study is called."""
    return run.path.resolve().name if is_submitted(run.path) else str(run.study["name"])


def is_simulated(run: RunFolder) -> bool:
    return Kind.SIMULATED in run.manifest["note_kinds"]
