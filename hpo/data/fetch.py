"""Download a preset's recordings."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pooch
import requests

from hpo.data.files.paths import check_file
from hpo.data.formats.layouts import kaya
from hpo.data.formats.options import ReadOptions
from hpo.data.formats.variables import load_matlab
from hpo.errors import InputError, RunError, suggest
from hpo.study.presets import KAYA_RECORDINGS, PRESETS, THESIS_SUBJECTS

KAYA_URL = "https://ndownloader.figshare.com/files"
_TIMEOUT_SECONDS = 60


def fetch(
    dataset: str,
    folder: Path,
    *,
    subjects: Sequence[str] = THESIS_SUBJECTS,
    url: str = KAYA_URL,
    attempts: int = 4,
    pause: float = 2.0,
    progress: bool = False,
    say: Callable[[str], None] = lambda _: None,
) -> list[Path]:
    """Download what is not there yet. A file gets its name only once it reads as a recording."""
    if dataset not in PRESETS:
        raise InputError(f"There is no data set '{dataset}'. {suggest(dataset, PRESETS)}")
    for subject in subjects:
        if subject not in KAYA_RECORDINGS:
            raise InputError(
                f"{dataset} has no subject '{subject}'. Use {', '.join(KAYA_RECORDINGS)}."
            )
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Choose another.") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"Cannot write into {folder}. Choose another folder.")
    pooch.get_logger().setLevel(logging.WARNING)
    paths = []
    for subject in subjects:
        for date, number in KAYA_RECORDINGS[subject].items():
            path = folder / f"CLA-Subject{subject}-{date}-3St-LRHand.mat"
            path = next(folder.glob(f"CLA*Subject{subject}*{date}*Hand.mat"), path)
            if _why_unreadable(path) is None:
                say(f"{path.name} is already there.")
            else:
                say(f"Downloading {path.name}")
                _download(f"{url.rstrip('/')}/{number}", path, attempts, pause, progress)
            paths.append(path)
    return paths


def _why_unreadable(path: Path) -> str | None:
    """No checksums are published, so a file is judged by reading it."""
    try:
        check_file(path)
        recording = kaya(load_matlab(path), ReadOptions())
    except InputError as error:
        return str(error).partition(". ")[0]
    return None if recording else "it is not in the Kaya layout"


def _download(url: str, path: Path, attempts: int, pause: float, progress: bool) -> None:
    draft, cause = path.with_name(f".{path.stem}.part.mat"), None
    for attempt in range(attempts):
        time.sleep(pause * (2**attempt - 1))
        try:
            draft.unlink(missing_ok=True)
            downloader = partial(_get, progress)
            pooch.retrieve(url, None, fname=draft.name, path=path.parent, downloader=downloader)
            if (cause := _why_unreadable(draft)) is None:
                draft.replace(path)
                return
        except requests.RequestException as error:
            status = getattr(error.response, "status_code", None)
            cause = f"the server answered {status}" if status else "the connection failed or broke"
            if status in (401, 403, 404, 410):
                break
        finally:
            draft.unlink(missing_ok=True)
    raise RunError(
        f"Could not download {path.name} from {url}: {cause}. Run the command again to continue, "
        f"or save that address as {path} yourself."
    )


def _get(progress: bool, url: str, target: Any, owner: Any) -> None:
    pooch.HTTPDownloader(progress, chunk_size=2**16, timeout=_TIMEOUT_SECONDS)(url, target, owner)
