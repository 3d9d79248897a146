"""The study file and its space → validated, frozen settings."""

from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from hpo.errors import InputError
from hpo.study.catalogue import names_code
from hpo.study.data import GIVEN
from hpo.study.document import Document, read_document
from hpo.study.presets import apply_preset
from hpo.study.section import Origin, validate
from hpo.study.settings import Study

__all__ = ["Study", "load_study"]

# The keys of `data` that say where files are and how to read them, and so mean nothing to Epochs.
_FILE_KEYS = (
    *("root", "dataset", "moabb", "pattern", "subjects", "task", "cue", "signals", "events"),
    *("axes", "sfreq", "unit"),
)


def load_study(
    source: str | Path | Mapping[str, Any] | Document,
    *,
    allow_code: bool = False,
    data_root: Path | None = None,
    runs: Path | None = None,
    given: Collection[Any] | None = None,
) -> Study:
    """Read and check a study.

    Relative paths start at the file's folder, or at the working directory where there is no file.
    With `data_root` they start there, and no path may leave it, but `warm_start` may name a run in
    the folder `runs`. `given` names the subjects whose trials take the place of the study's files.
    """
    base, defaults = Path.cwd(), {}
    if isinstance(source, Document):
        document = source
    elif isinstance(source, Mapping):
        document = Document(_plain(source), "study")
    else:
        path = Path(source)
        document, base, defaults = read_document(path), path.absolute().parent, {"name": path.stem}
    if not isinstance(document.content, dict):
        raise InputError(
            f"{document.source} is not a study: it needs a `data:` section. "
            "`hpo init FOLDER` writes one."
        )
    content = defaults | apply_preset(document.content)
    if given is not None and isinstance(data := content.get("data") or {}, dict):
        kept = {key: value for key, value in data.items() if key not in _FILE_KEYS}
        content["data"] = kept | {"subjects": {str(name): GIVEN for name in given}}
    document = Document(content, document.source, document.lines)
    study = validate(Study, document, Origin(data_root or base, data_root, runs))
    code = [model for model in study.search.models if names_code(model)]
    if code and not allow_code:
        raise InputError(
            f"{document.source}: the model '{code[0]}' is Python code, which runs only with "
            "--allow-code. Add that flag if you trust it."
        )
    return study


def _plain(given: Any) -> Any:
    """NumPy's numbers and arrays, which `GridSearchCV` and Optuna hand over, as Python's."""
    if isinstance(given, Mapping):
        return {_plain(key): _plain(value) for key, value in given.items()}
    if isinstance(given, list | tuple):
        return type(given)(map(_plain, given))
    return given.tolist() if hasattr(given, "tolist") else given
