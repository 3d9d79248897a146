"""The names in a run folder, and writes that never leave half a file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

FORMAT_VERSION = 2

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
OPTUNA = "optuna.log"
TABLES = (
    "candidates",
    "best_configs",
    "validation",
    "predictions",
    "baselines",
    "confusion",
    "members",
)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A scratch path that takes the place of `path` once the block has filled it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        yield scratch
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)
