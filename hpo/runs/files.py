"""The names in a run folder."""

FORMAT_VERSION = 4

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
SUBJECTS = "subjects.csv"  # only where a holdout has several
CALIBRATION = "calibration.csv"  # only where the study asks for it
SELECTIONS = "selections.csv"  # only for a speller
POPULATION = "population"  # the stem of a decoder in MODELS
STAND_IN = ".current.csv"  # the suffix of a table whose own file is open in another program
OPTUNA = "optuna.log"
TABLES = (
    "candidates",
    "best_configs",
    "validation",
    "predictions",
    "baselines",
    "confusion",
    "members",
    "models",
    "importance",
    "patterns",
)


def refitted(search: str) -> str:
    """The stem of a search's decoder once it is fitted to all trials."""
    return f"{search}-all"
