"""Which library each model of a run trains in, and so whether its jobs want a GPU.

A built-in model declares it. A user's function is called to see what it returns. That happens in a
child process, so that the driver stays without TensorFlow and holds no GPU.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from bdb import BdbQuit
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import product
from pathlib import Path
from typing import Any

from hpo.cluster import user_code
from hpo.errors import InputError
from hpo.models import resolve
from hpo.models.interface import Shape
from hpo.models.networks.output import UnusableOutput
from hpo.models.user import UserModel
from hpo.study.catalogue import Library, names_code, tags
from hpo.study.settings import SearchSettings

# By the model's name. A classical model has None.
ModelLibraries = Mapping[str, Library | None]

_N_CANDIDATES_TRIED = 10
_SECONDS_TO_ANSWER = 300
_CHILD = (
    "import pathlib, pickle, sys; function, arguments = pickle.load(sys.stdin.buffer); "
    "pathlib.Path(sys.argv[1]).write_bytes(pickle.dumps(function(*arguments)))"
)


def libraries_of(models: Iterable[str], known: ModelLibraries) -> frozenset[Library]:
    """Those that a job with these models loads. With none, it needs no GPU."""
    libraries = [known.get(model, tags(model).library) for model in models]
    return frozenset(library for library in libraries if library)


def find_libraries(
    search: SearchSettings,
    shapes: Collection[Shape],
    code: user_code.Sources,
    *,
    in_process: bool = False,
) -> ModelLibraries:
    """Raises `InputError` for a user's network whose output no candidate could use.

    A function that fails is taken for a Keras network, and its jobs then report the error.
    """
    libraries = {model: tags(model).library for model in search.models}
    if not any(map(names_code, search.models)):
        return libraries
    if in_process:
        answer = _call_functions(search, shapes, code)
    else:
        hidden = {"CUDA_VISIBLE_DEVICES": ""}
        answer = call_in_child(_call_functions, search, shapes, code, variables=hidden)
    if isinstance(answer, UnusableOutput):
        raise InputError(str(answer))
    return libraries | (answer or {})


def call_in_child(
    function: Callable[..., Any], *arguments: Any, variables: Mapping[str, str]
) -> Any:
    """The function's result from a new process, or None if that crashed or hung."""
    import_path = {"PYTHONPATH": os.pathsep.join(sys.path)}
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "result")
        try:
            subprocess.run(
                [sys.executable, "-P", "-c", _CHILD, result],
                input=pickle.dumps((function, arguments)),
                env=os.environ | import_path | dict(variables),
                stdout=subprocess.DEVNULL,
                timeout=_SECONDS_TO_ANSWER,
            )
        except subprocess.TimeoutExpired:
            return None
        return pickle.loads(result.read_bytes()) if result.exists() else None


def _call_functions(
    search: SearchSettings, shapes: Collection[Shape], code: user_code.Sources
) -> dict[str, Library | None] | UnusableOutput:
    """The refusal is returned and not raised, so that it can leave a child process."""
    try:
        with user_code.in_place(code):
            models = filter(names_code, search.models)
            return {model: _library_of(model, search.for_model(model), shapes) for model in models}
    except UnusableOutput as refusal:
        return refusal


def _library_of(name: str, search: SearchSettings, shapes: Collection[Shape]) -> Library | None:
    """Several candidates are tried, since a function may return a network for only some."""
    distinct = {str(values): values for values in search.space.examples(search.fixed)}
    candidates = list(distinct.values())[:_N_CANDIDATES_TRIED]
    library, is_classical, refusal = None, False, None
    for values, shape in product(candidates, shapes):
        try:
            model = resolve(values, shape)
            assert isinstance(model, UserModel)
            if not model.tags.library:
                is_classical = True
                continue
            library = model.tags.library
            model.check_output(search.max_parameters)
            return library
        except UnusableOutput as error:
            refusal = refusal or error
        except BdbQuit:  # `quit` in the debugger stops the run
            raise KeyboardInterrupt from None
        except Exception:  # the candidate's job will meet this error too, and record it
            continue
    if refusal and not is_classical:
        raise refusal
    return library or (None if is_classical else tags(name).library)
