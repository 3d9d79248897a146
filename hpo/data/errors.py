"""Errors about a recording. They name the file, and advise only what their reader can do."""

from collections.abc import Iterator
from contextlib import contextmanager

from hpo.errors import InputError


class ReadingError(InputError):
    """An error whose cure is a key of the study.

    The same file may be given to a saved decoder, whose user has no study to change. So `cause`
    names no key, and each of the two users has a cure of their own.
    """

    def __init__(self, cause: str, *, in_study: str = "", with_decoder: str = "") -> None:
        super().__init__(f"{cause} {in_study}".rstrip())
        self.cause, self.in_study, self.with_decoder = cause, in_study, with_decoder


@contextmanager
def advising_a_decoders_user() -> Iterator[None]:
    """Give each `ReadingError` its cure for someone who has a decoder and no study."""
    try:
        yield
    except ReadingError as error:
        cure = error.with_decoder or "Save it in the way that the training recordings were saved."
        raise InputError(f"{error.cause} {cure}") from None


@contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the file's name before each complaint about it."""
    try:
        yield
    except ReadingError as error:
        raise ReadingError(
            f"{name}: {error.cause}", in_study=error.in_study, with_decoder=error.with_decoder
        ) from None
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except PermissionError:
        raise InputError(f"{name}: it may not be read. Check its permissions.") from None
