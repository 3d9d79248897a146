"""Recordings that come in a request's body, one file after another."""

from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from hpo.errors import InputError

_MOST_NAME_BYTES = 200


async def receive(
    body: AsyncIterator[bytes], names: Sequence[str], sizes: Sequence[int], folder: Path
) -> None:
    """Write each file into `folder`. The last one needs no size, and takes the rest."""
    for name in names:
        plain = name.isprintable() and not set(name) & set("/\\") and not name.startswith(".")
        if not (plain and 0 < len(name.encode()) <= _MOST_NAME_BYTES) or names.count(name) > 1:
            raise InputError(f"{name!r} cannot name an upload. Give each file its own plain name.")
    if len(names) - len(sizes) not in (0, 1) or min(sizes, default=0) < 0:
        raise InputError("Give a `size` in bytes for each `file`, in the same order.")
    chunk = b""
    for name, n_remaining in zip(names, [*sizes[: len(names) - 1], None], strict=True):
        with (folder / name).open("xb") as file:
            while n_remaining != 0 and (chunk := chunk or await anext(body, b"")):
                n_written = file.write(chunk[:n_remaining])
                chunk = chunk[n_written:]
                if n_remaining is not None:
                    n_remaining -= n_written
    for name, size in zip(names, sizes, strict=False):
        if (n_received := (folder / name).stat().st_size) != size:
            raise InputError(
                f"{name} came with {n_received:,} of its {size:,} bytes. Send it again."
            )
