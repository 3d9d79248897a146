"""The libraries that the small install leaves out, and what to tell someone who needs one."""

from importlib.util import find_spec

from hpo.errors import InputError

# By the name under which each is imported. small/pyproject.toml lists the libraries that remain.
_LEFT_OUT = {
    "tensorflow": "TensorFlow",
    "keras": "Keras",
    "ray": "Ray",
    "optuna": "Optuna",
    "hyperopt": "Hyperopt",
    "fastapi": "FastAPI",
    "starlette": "FastAPI",
    "uvicorn": "Uvicorn",
}


def is_left_out(error: BaseException) -> bool:
    """Whether this error only shows that the install is the small one."""
    return isinstance(error, ModuleNotFoundError) and error.name in _LEFT_OUT


def needs(subject: str, *modules: str | None) -> str:
    """Sentences that say what the subject lacks, and how to install it."""
    names = " and ".join(_LEFT_OUT[str(module)] for module in modules)
    return (
        f"{subject} needs {names}, which this install lacks. For the whole install, run "
        "`pip install -c constraints.txt .` in a clone of eeg-hpo."
    )


def require(subject: str, *modules: str) -> None:
    """Refuse at the start what would otherwise fail halfway, or in another process."""
    if missing := [module for module in modules if not find_spec(module)]:
        raise InputError(needs(subject, *missing))
