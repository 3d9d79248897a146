"""A run's `figures/` folder: saves each figure, and hands back its picture for the page."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from matplotlib.axes import Axes

from hpo.errors import InputError, suggest
from hpo.report.figures.canvas import DPI
from hpo.report.figures.encoding import Drawing, Encoded, Encoder
from hpo.report.figures.processes import Processes
from hpo.report.output import write_text, writing

FORMATS = ("png", "pdf", "svg")
_INDEX = ".index"  # the files that are the report's own; a user's files here are left alone
_CSS_PIXELS_PER_INCH = 104


@dataclass(frozen=True)
class Picture:
    file: str
    description: str
    width: int
    height: int
    url: str


class FigureFolder:
    def __init__(self, folder: Path, formats: Iterable[str], *, simulated: bool) -> None:
        asked = {name.lower() for name in formats}
        for name in asked.difference(FORMATS):
            raise InputError(f"Figures cannot be saved as '{name}'. {suggest(name, FORMATS)}")
        self._folder = folder
        index = folder / _INDEX
        ours = set(index.read_text(encoding="utf-8").split()) if index.is_file() else set()
        self._earlier = {path for path in folder.glob("*") if path.name in ours}
        # A format once asked for is kept up to date, so a paper's PDFs are neither lost nor stale.
        asked |= {path.suffix[1:] for path in self._earlier}
        self._encoder = Encoder([name for name in FORMATS[1:] if name in asked], simulated)
        self._stems: set[str] = set()
        self._written: set[Path] = set()

    def add(self, name: str, axes: Axes) -> Picture:
        return self._save(self._encoder.one(name, axes))

    def add_all(self, drawings: Sequence[Drawing], processes: Processes) -> list[list[Picture]]:
        """The pictures of each drawing."""
        calls = [partial(self._encoder.all_of, drawing) for drawing in drawings]
        return [list(map(self._save, figures)) for figures in processes.results_of(calls)]

    def close(self) -> None:
        """Remove the figures that are no longer drawn."""
        for path in self._earlier - self._written:
            path.unlink(missing_ok=True)
        write_text(self._folder / _INDEX, "".join(sorted(f"{p.name}\n" for p in self._written)))

    def _save(self, figure: Encoded) -> Picture:
        stem = self._unique_stem(figure.name)
        for suffix, content in figure.files.items():
            self._written.add(path := self._folder / f"{stem}.{suffix}")
            with writing(path) as scratch:
                scratch.write_bytes(content)
        width, height = (round(n * _CSS_PIXELS_PER_INCH / DPI) for n in figure.size)
        return Picture(f"{stem}.png", figure.title, width, height, figure.url)

    def _unique_stem(self, name: str) -> str:
        plain = re.sub(r"[^\w-]+", "_", name).encode()[:180].decode(errors="ignore")
        stem, n = plain, 1
        while stem.lower() in self._stems:  # some file systems ignore case
            n += 1
            stem = f"{plain}-{n}"
        self._stems.add(stem.lower())
        return stem
