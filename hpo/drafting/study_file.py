"""Writing a draft. It may take the place of an earlier one, but never of the user's work."""

import hashlib
import os
from pathlib import Path

from hpo.drafting.study_text import FIRST_LINE
from hpo.errors import InputError
from hpo.writing import replacing


def check_target(target: Path, folder: Path, *, overrules: bool) -> None:
    """Someone who `overrules` a guess, or has solved a draft's problem, repeats their command and
    so names the same file. That is let through if it is still this folder's draft, unedited."""
    if not os.path.lexists(target):
        return
    if _is_unedited_draft(target, folder) and (
        overrules or b"\n# PROBLEM: " in target.read_bytes()
    ):
        return
    raise InputError(f"{target} already exists. Remove it, or name another file with --out.")


def write_draft(text: str, target: Path, folder: Path, *, overrules: bool) -> None:
    check_target(target, folder, overrules=overrules)  # it may have been edited in the meantime
    body = text.removeprefix(FIRST_LINE).encode(errors="replace")
    with replacing(target) as scratch:
        scratch.write_bytes(_stamped_first_line(body, folder) + body)


def _stamped_first_line(body: bytes, folder: Path) -> bytes:
    digest = hashlib.sha256(os.fsencode(folder.resolve()) + body).hexdigest()
    return f"{FIRST_LINE} (draft {digest[:8]})".encode()


def _is_unedited_draft(target: Path, folder: Path) -> bool:
    if target.is_symlink() or not target.is_file():
        return False
    first_line, newline, rest = target.read_bytes().partition(b"\n")
    return first_line == _stamped_first_line(newline + rest, folder)
