"""Preprocessed trials on disk, keyed by content. Whatever goes wrong here costs only time."""

import hashlib
import json
import os
import sys
import tempfile
from contextlib import suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from hpo.data.recording import Array

MAX_BYTES = 4 * 2**30


def folder() -> Path:
    if chosen := os.environ.get("HPO_CACHE"):
        return Path(chosen) / "trials"
    usual = "Library/Caches" if sys.platform == "darwin" else ".cache"
    base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    return Path(base or Path.home() / usual) / "eeg-hpo" / "trials"


def made_folder() -> Path | None:
    with suppress(OSError, RuntimeError):
        folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        return folder()
    return None


@cache
def _code_version() -> str:
    """A change to any reader or filter, ours or a library's, starts a new cache."""
    total = hashlib.sha256(" ".join(map(version, ("mne", "numpy", "scipy"))).encode())
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        total.update(path.read_bytes())
    return total.hexdigest()


def key(content: Any) -> str:
    return hashlib.sha256(json.dumps([_code_version(), content]).encode()).hexdigest()


def load(name: str) -> tuple[Any, dict[str, Array]] | None:
    try:
        path = folder() / f"{name}.npz"
        with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            arrays = dict(stored)
        facts = json.loads(arrays.pop("facts").item())
    except Exception:  # a damaged archive raises any of a dozen errors, from zipfile to NumPy
        return None
    with suppress(OSError):
        path.touch()
    return facts, arrays


def store(name: str, facts: Any, arrays: dict[str, Any]) -> None:
    with suppress(OSError, RuntimeError):
        folder().mkdir(parents=True, exist_ok=True, mode=0o700)
        with tempfile.TemporaryDirectory(dir=folder()) as scratch:
            draft = Path(scratch) / "draft.npz"
            np.savez(draft, facts=json.dumps(facts), **arrays)
            draft.replace(folder() / f"{name}.npz")


def trim() -> None:
    """Keep the latest entries. It lists the whole cache, so it is called once for a study."""
    total = 0
    with suppress(OSError, RuntimeError):
        for path in sorted(folder().glob("*.npz"), key=lambda path: -path.stat().st_mtime):
            total += path.stat().st_size
            if total > MAX_BYTES:
                path.unlink()
