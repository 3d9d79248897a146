"""The ``hpo`` command: parse, call, print.

Commands import what they need when they run, so that ``hpo --help`` answers at once.
"""

import atexit
import errno
import gc
import importlib
import pkgutil
import sys

import typer

from hpo import __version__, installation
from hpo.cli import commands
from hpo.errors import InputError, RunError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)

for _module in pkgutil.iter_modules(commands.__path__):
    app.add_typer(importlib.import_module(f"{commands.__name__}.{_module.name}").app)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"eeg-hpo {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: bool = typer.Option(
        False, "--version", callback=_show_version, is_eager=True, help="Show the version."
    ),
) -> None:
    """Tune a decoder for each subject's EEG, and score it on a session it never saw."""


def main() -> None:
    """Exit with 0 when done, 2 for bad input and 1 for anything else."""
    atexit.register(gc.freeze)  # or the exit would search all objects for garbage, several times
    try:
        app(prog_name="hpo")
    except (InputError, RunError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except ModuleNotFoundError as error:
        if not installation.is_left_out(error):
            raise
        print(f"Error: {installation.needs('This command', error.name)}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        print(
            f"Error: the disk is full ({error.strerror}). What was written is safe. "
            "Free some space and run the same command to continue.",
            file=sys.stderr,
        )
        sys.exit(1)
