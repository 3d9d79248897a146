"""A run's `figures/` folder: saves each figure, and hands back its picture for the page."""

import base64
import gc
import io
import re
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text
from PIL import Image

from hpo.errors import InputError, suggest
from hpo.report.figures.canvas import DPI, figure_of
from hpo.report.figures.raster import BORDER, render
from hpo.report.output import write_text, writing

FORMATS = ("png", "pdf", "svg")
_INDEX = ".index"  # the files that are the report's own; a user's files here are left alone
_CSS_PIXELS_PER_INCH = 104
_EDGE_COLOURS = 96
_FIGURES_TO_COLLECT = 20
_SMALLEST_AREA = 200  # pixels


@dataclass(frozen=True)
class Picture:
    file: str
    description: str
    width: int
    height: int
    _url: Future[str]

    @property
    def url(self) -> str:
        return self._url.result()


class FigureFolder:
    def __init__(self, folder: Path, formats: Iterable[str], *, simulated: bool) -> None:
        asked = {name.lower() for name in formats}
        for name in asked.difference(FORMATS):
            raise InputError(f"Figures cannot be saved as '{name}'. {suggest(name, FORMATS)}")
        self._folder, self._simulated = folder, simulated
        index = folder / _INDEX
        ours = set(index.read_text(encoding="utf-8").split()) if index.is_file() else set()
        self._earlier = {path for path in folder.glob("*") if path.name in ours}
        # A format once asked for is kept up to date, so a paper's PDFs are neither lost nor stale.
        asked |= {path.suffix[1:] for path in self._earlier}
        self._vector_formats = [name for name in FORMATS[1:] if name in asked]
        self._stems: set[str] = set()
        self._written: set[Path] = set()
        # Compressing a picture takes half as long as drawing it, and can use another core.
        self._encoder, self._encoded = ThreadPoolExecutor(1), list[Future[str]]()

    def add(self, name: str, axes: Axes) -> Picture:
        figure, title = figure_of(axes), axes.get_title("left")
        if self._simulated:
            # `set_title` would put a title that was moved back in its usual place.
            for text in axes.get_children():
                if isinstance(text, Text) and title and text.get_text() == title:
                    text.set_text(f"{title} (simulated)")
        stem, image = self._unique_stem(name), render(figure)
        if len(self._encoded) > 1:  # so that only a few images wait in memory
            self._encoded[-2].result()
        self._encoded.append(self._encoder.submit(_save, image, self._claim(f"{stem}.png")))
        for suffix in self._vector_formats:
            with writing(self._claim(f"{stem}.{suffix}")) as scratch:
                figure.savefig(scratch, bbox_inches="tight", pad_inches=BORDER / DPI)
        if len(self._encoded) % _FIGURES_TO_COLLECT == 0:  # a figure and its raster form a cycle
            gc.collect()
        width, height = (round(n * _CSS_PIXELS_PER_INCH / DPI) for n in image.size)
        return Picture(f"{stem}.png", title, width, height, self._encoded[-1])

    def close(self) -> None:
        """Wait until every figure is saved, and remove those that are no longer drawn."""
        for encoding in self._encoded:
            encoding.result()
        self._encoder.shutdown()
        for path in self._earlier - self._written:
            path.unlink(missing_ok=True)
        write_text(self._folder / _INDEX, "".join(sorted(f"{p.name}\n" for p in self._written)))

    def _claim(self, name: str) -> Path:
        self._written.add(self._folder / name)
        return self._folder / name

    def _unique_stem(self, name: str) -> str:
        plain = re.sub(r"[^\w-]+", "_", name).encode()[:180].decode(errors="ignore")
        stem, n = plain, 1
        while stem.lower() in self._stems:  # some file systems ignore case
            n += 1
            stem = f"{plain}-{n}"
        self._stems.add(stem.lower())
        return stem


def _save(image: Image.Image, path: Path) -> str:
    """Also gives the picture for the page, as a data URL."""
    with writing(path) as scratch:
        image.save(scratch, dpi=(DPI, DPI), compress_level=1)
    buffer = io.BytesIO()
    _with_palette(image).save(buffer, "png")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()


def _with_palette(image: Image.Image) -> Image.Image:
    """With a palette, a picture takes a third of the room.

    A quantiser merges a pale cell with the background, so each colour that fills an area gets an
    entry of its own, and only the edges of lines and letters are approximated.
    """
    small = image.quantize(_EDGE_COLOURS, method=Image.Quantize.FASTOCTREE)
    counted = sorted(image.getcolors(image.width * image.height) or [], reverse=True)
    areas = [colour for n, colour in counted[: 256 - _EDGE_COLOURS] if n >= _SMALLEST_AREA]
    exact = np.unique(np.array(areas, np.uint8), axis=0)
    weights = np.array([1 << 16, 1 << 8, 1], np.int32)
    keys, pixels = exact @ weights, np.asarray(image) @ weights
    places = np.searchsorted(keys, pixels).clip(max=len(keys) - 1)
    indices = np.where(keys[places] == pixels, _EDGE_COLOURS + places, np.asarray(small))
    palette = np.resize(small.getpalette() or [], 3 * _EDGE_COLOURS)
    paletted = Image.fromarray(indices.astype(np.uint8))
    paletted.putpalette([*palette.tolist(), *exact.ravel().tolist()])
    return paletted
