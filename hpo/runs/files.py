"""The names of a run's stages, files and tables. Importing them is quick."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

FORMAT_VERSION = 4

STAGES = ("search", "validate", "report")

MANIFEST = "manifest.json"
JOURNAL = "journal.jsonl"
OUT_OF_FOLD = "out_of_fold.bin"
LOCK = ".lock"
LOG = "run.log"
REPORT = "report.html"
FIGURES = "figures"
MODELS = "models"
DECODER_SUFFIXES = (".hpo", ".keras")
EARLIER_MODELS = "earlier"
POPULATION = "population"  # the stem of a decoder in MODELS
STAND_IN = ".current.csv"  # the suffix of a table whose own file is open in another program
TUNE = "tune"  # Ray Tune's own folder, under --tuner
OPTUNA = "optuna.log"


@dataclass(frozen=True)
class RunTable:
    """A CSV file of the run, and a property of `hpo.Run`.

    The function of the same name in `tables.py` makes it.
    """

    name: str
    description: str  # for the property and the reference
    # For a table that only some studies have: whether this stored study is one of them.
    only_if: Callable[[Mapping[str, Any]], object] | None = None

    @property
    def file(self) -> str:
        return f"{self.name}.csv"

    def belongs_to(self, study: Mapping[str, Any]) -> bool:
        return self.only_if is None or bool(self.only_if(study))


TABLES = (
    RunTable("candidates", "A row for each candidate, with its values, `status` and `cv_` scores."),
    RunTable("folds", "A row for each fold of each candidate, with its scores and its time."),
    RunTable(
        "best_configs",
        "A row for each search's best candidate, with the held-out scores of its decoder and of "
        "the default candidate.",
    ),
    RunTable(
        "hyperparameters",
        "A row for each tuned hyperparameter of each search: its `importance`, a test of it, and "
        "its best value.",
    ),
    RunTable("validation", "A row for each search, with its scores on the holdout. Quote `score`."),
    RunTable(
        "summary",
        "With outer folds, a row for each subject and fraction, with the score of all folds "
        "together. Quote this `score`, and not a fold's.",
        only_if=lambda study: (
            study["validation"].get("outer_folds") or study["protocol"] == "unseen_subject"
        ),
    ),
    RunTable(
        "people",
        "Across people, each person's class and the decision of the fold that held them out.",
        only_if=lambda study: study["protocol"] == "across_people",
    ),
    RunTable(
        "confounds",
        "Across people, whether the recordings' length, date, rate or amplitude, or a column of "
        "the table of people, tells the classes apart.",
        only_if=lambda study: study["protocol"] == "across_people",
    ),
    RunTable("sessions", "A row for each held-out session of each search, scored by itself."),
    RunTable(
        "predictions",
        "A row for each held-out trial in each repeat: `true`, `predicted` and `p_<class>`.",
    ),
    RunTable("baselines", "A row for each classical baseline of each search."),
    RunTable("confusion", "Held-out trials by true and predicted class, summed over repeats."),
    RunTable(
        "members",
        "A row for each member of each search's decoder, with its `weight`. Under `transfer`, "
        "`source` is `own` or `others`.",
    ),
    RunTable(
        "models",
        "A row for each model of each search: its best candidate's score on the holdout.",
    ),
    RunTable(
        "importance",
        "Each band's, channel's and time's share in what each search's decoder listens to.",
    ),
    RunTable("patterns", "Haufe's patterns of each decoder's heaviest linear members."),
    RunTable(
        "subjects",
        "Under `protocol: pooled`, each subject's scores on their part of the holdout.",
        only_if=lambda study: study["protocol"] == "pooled",
    ),
    RunTable(
        "calibration",
        "With `validation.calibration`, each subject's score by start and number of trials.",
        only_if=lambda study: study["validation"]["calibration"],
    ),
    RunTable(
        "decision_times",
        "With `validation.decision_times`, each search's held-out score and transfer rate from the "
        "first `seconds` of its trials.",
        only_if=lambda study: study["validation"]["decision_times"],
    ),
    RunTable(
        "selections",
        "For a speller, the share of right symbols and the transfer rate by repetitions.",
        only_if=lambda study: study["data"]["speller"],
    ),
    RunTable(
        "self_paced",
        "With `self_paced`, a row for each search: its hits, false commands and delay in the "
        "held-out recordings. Quote these.",
        only_if=lambda study: study["self_paced"],
    ),
    RunTable(
        "commands",
        "With `self_paced`, each command that was sent in a held-out recording, and whether it was "
        "a `hit`, `wrong`, a `repeat` or `false`.",
        only_if=lambda study: study["self_paced"],
    ),
)


def search_name(subject: str, fraction: int, outer_fold: int | None = None) -> str:
    name = f"{subject}-{fraction}" if subject[-1].isdigit() else f"{subject}{fraction}"
    return name if outer_fold is None else f"{name}-fold{outer_fold}"


def refitted(search: str) -> str:
    """The stem of a search's decoder once it is fitted to all trials."""
    return f"{search}-all"
