"""Recordings that come in a request's body, one file after another."""

from collections import Counter
from collections.abc import AsyncIterator, Sequence
from pathlib import Path

from hpo.data.files.beside import is_side_file
from hpo.errors import InputError

_MOST_NAME_BYTES = 200


async def receive(
    body: AsyncIterator[bytes], names: Sequence[str], sizes: Sequence[int], folder: Path
) -> None:
    """Write each file into `folder`. The last one needs no size, and takes the rest."""
    for name in names:
        parts = name.split("/")
        if len(parts) > 2 or not all(map(_is_plain, parts)):
            raise InputError(f"{name!r} cannot name an upload. Give each file a plain name.")
    if len(names) - len(sizes) not in (0, 1) or min(sizes, default=0) < 0:
        raise InputError("Give a `size` in bytes for each `file`, in the same order.")
    paths, chunk = _places(names, folder), b""
    for path, n_remaining in zip(paths, [*sizes[: len(names) - 1], None], strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("xb") as file:
            while n_remaining != 0 and (chunk := chunk or await anext(body, b"")):
                n_written = file.write(chunk[:n_remaining])
                chunk = chunk[n_written:]
                if n_remaining is not None:
                    n_remaining -= n_written
    for name, path, size in zip(names, paths, sizes, strict=False):
        if (n_received := path.stat().st_size) != size:
            raise InputError(
                f"{name} came with {n_received:,} of its {size:,} bytes. Send it again."
            )


def _is_plain(name: str) -> bool:
    is_hidden, n_bytes = name.startswith("."), len(name.encode(errors="replace"))
    return (
        name.isprintable()
        and "\\" not in name
        and not is_hidden
        and 0 < n_bytes <= _MOST_NAME_BYTES
    )


def _places(names: Sequence[str], folder: Path) -> list[Path]:
    """Where names repeat, the first file of each name goes into the folder 1, the second into 2.

    No file is renamed, since a header finds its signals and its events by their names.
    """
    counts = Counter(names)
    if clashes := counts.keys() & {name.rpartition("/")[0] for name in names}:
        raise InputError(f"'{min(clashes)}' names both a file and a folder. Rename one of them.")
    if (n_folders := max(counts.values())) == 1:
        return [folder / name for name in names]
    for name, count in counts.items():
        if count < n_folders and is_side_file(folder / name):
            raise InputError(
                f"Several files have one name, so it is not clear which of them {name} belongs "
                "to. Add each folder's files by themselves."
            )
    return [folder / str(names[: place + 1].count(name)) / name for place, name in enumerate(names)]
