"""The files that a command is given: checking their paths, and opening a saved decoder."""

import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from hpo.errors import InputError, suggest_path

if TYPE_CHECKING:
    from hpo.decoder.decoder import Decoder


def check_inputs(*paths: Path | None) -> None:
    for path in filter(None, paths):
        if not path.exists():
            hint = suggest_path(path, Path()) or "Name each file, without wildcards."
            raise InputError(f"{path} does not exist. {hint}")


def check_output(out: Path, *inputs: Path | None) -> None:
    if out.exists() and any(map(out.samefile, filter(None, inputs))):
        raise InputError(f"--out would overwrite {out}, which is an input. Name another file.")
    if out.is_dir():
        raise InputError(f"Cannot write {out}: it is a folder. Name a file.")


def open_decoder(path: Path, *, allow_code: bool) -> "Decoder":
    """Hides what the libraries print as they load. A user's model may be in the working folder."""
    from hpo.runs.log import chatter_to

    if allow_code:
        sys.path.insert(0, str(Path.cwd()))
    with chatter_to(Path(os.devnull)):
        from hpo.decoder.decoder import load_decoder

        return load_decoder(path, allow_code=allow_code)
