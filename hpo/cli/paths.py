"""Checks of the files that a command is given, before any work is done."""

from pathlib import Path

from hpo.errors import InputError


def check_inputs(*paths: Path | None) -> None:
    for path in filter(None, paths):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")


def check_output(out: Path, *inputs: Path | None) -> None:
    if out.exists() and any(map(out.samefile, filter(None, inputs))):
        raise InputError(f"--out would overwrite {out}, which is an input. Name another file.")
    if out.is_dir():
        raise InputError(f"Cannot write {out}: it is a folder. Name a file.")
