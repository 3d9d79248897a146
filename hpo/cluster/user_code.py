"""Carry a user's network to workers that share no file system with the driver."""

import ast
import importlib
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib.machinery import PathFinder
from importlib.util import find_spec
from pathlib import Path

from hpo.errors import InputError
from hpo.study.catalogue import names_code


class Sources(dict[str, bytes]):
    """Each file's content, by its path from the folder that it is imported from."""

    folders: tuple[Path, ...] = ()  # those that the files were found in


def collect(models: Iterable[str], folders: list[Path]) -> Sources:
    """Each model's module or package, and the modules beside it that it imports.

    A module that is in none of the folders must be installed, on every node.
    """
    sources = Sources()
    for model in filter(names_code, models):
        top = model.partition(":")[0].partition(".")[0]
        if not top or not (_add(top, folders, sources) or find_spec(top)):
            raise InputError(
                f"Cannot find the module '{top}' of the model '{model}'. Put it beside the study "
                "or in the working directory, or install it."
            )
    return sources


def _add(name: str, folders: list[Path], sources: Sources) -> bool:
    spec = PathFinder.find_spec(name, [str(folder) for folder in folders])
    if spec is None or name == "hpo":
        return False
    place = Path(next(iter(spec.submodule_search_locations or [str(spec.origin)])))
    paths = sorted(place.rglob("*.py")) if place.is_dir() else [place]
    for path in paths:
        key = path.relative_to(place.parent).as_posix()
        if key not in sources:
            sources[key] = path.read_bytes()
            sources.folders = tuple(dict.fromkeys([*sources.folders, place.parent.absolute()]))
            for imported in _imports(sources[key], path):
                _add(imported, [place.parent], sources)
    return bool(paths)


def _imports(source: bytes, path: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(source)))
    except SyntaxError as error:
        raise InputError(f"{path}, line {error.lineno}: {error.msg}.") from None
    names = [a.name for node in nodes if isinstance(node, ast.Import) for a in node.names]
    names += [n.module or "" for n in nodes if isinstance(n, ast.ImportFrom) and not n.level]
    return {name.partition(".")[0] for name in names}


@contextmanager
def in_place(sources: Sources) -> Iterator[None]:
    """Make the user's own files importable for the block, so that a debugger can stop in them.

    What is imported from them is forgotten afterwards, so that the next run sees an edit.
    """
    folders = [str(folder) for folder in sources.folders]
    new = {Path(name).parts[0].removesuffix(".py") for name in sources} - set(sys.modules)
    sys.path[:0] = folders
    importlib.invalidate_caches()
    try:
        yield
    finally:
        for folder in folders:
            sys.path.remove(folder)
        for name in [name for name in sys.modules if name.partition(".")[0] in new]:
            del sys.modules[name]


def install(sources: Sources) -> tempfile.TemporaryDirectory[str]:
    """Make the sources importable, for as long as the returned folder is kept."""
    folder = tempfile.TemporaryDirectory(prefix="hpo-code")
    for name, source in sources.items():
        path = Path(folder.name, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(source)
    sys.path.insert(0, folder.name)
    importlib.invalidate_caches()
    return folder
