"""A run's `figures/` folder: saves each figure, and hands back its picture for the page."""

import base64
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from hpo.errors import InputError, suggest
from hpo.report.canvas import DPI
from hpo.report.output import write_text, writing

FORMATS = ("png", "pdf", "svg")
_INDEX = ".index"  # the files that are the report's own; a user's files here are left alone
_BORDER = 10  # pixels
_CSS_PIXELS_PER_INCH = 112


@dataclass(frozen=True)
class Picture:
    file: str
    description: str
    url: str
    width: int
    height: int


class Gallery:
    def __init__(self, folder: Path, formats: Iterable[str], *, simulated: bool) -> None:
        asked = {name.lower() for name in formats}
        for name in asked.difference(FORMATS):
            raise InputError(f"Figures cannot be saved as '{name}'. {suggest(name, FORMATS)}")
        self._folder, self._simulated = folder, simulated
        index = folder / _INDEX
        own = set(index.read_text(encoding="utf-8").split()) if index.is_file() else set()
        self._earlier = {path for path in folder.glob("*") if path.name in own}
        # A format once asked for is kept up to date, so a paper's PDFs are neither lost nor stale.
        asked |= {path.suffix[1:] for path in self._earlier}
        self._vector_formats = [name for name in FORMATS[1:] if name in asked]
        self._stems: set[str] = set()
        self._written: set[Path] = set()

    def add(self, name: str, axes: Axes) -> Picture:
        figure = axes.figure
        assert isinstance(figure, Figure)
        title = axes.get_title("left")
        if self._simulated:
            axes.set_title(f"{title} (simulated)")
        stem, image = self._unique_stem(name), _render(figure)
        with writing(self._claim(f"{stem}.png")) as scratch:
            image.save(scratch, dpi=(DPI, DPI), compress_level=2)
        for suffix in self._vector_formats:
            with writing(self._claim(f"{stem}.{suffix}")) as scratch:
                figure.savefig(scratch, bbox_inches="tight", pad_inches=_BORDER / DPI)
        width, height = (round(n * _CSS_PIXELS_PER_INCH / DPI) for n in image.size)
        return Picture(f"{stem}.png", title, _data_url(image), width, height)

    def remove_stale(self) -> None:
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


def _render(figure: Figure) -> Image.Image:
    """The figure's pixels without the blank margins."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
    rows, columns = (
        slice(max(0, used[0] - _BORDER), used[-1] + _BORDER + 1)
        for used in (np.flatnonzero(inked.any(axis=1)), np.flatnonzero(inked.any(axis=0)))
    )
    return Image.fromarray(pixels[rows, columns]).convert("RGB")


def _data_url(image: Image.Image) -> str:
    """With a palette, a picture takes a third of the room."""
    small = image.quantize(96, method=Image.Quantize.FASTOCTREE)
    # The octree averages the background with its nearest greys.
    palette = np.reshape(small.getpalette() or [], (-1, 3))
    palette[small.getpixel((0, 0))] = 255
    small.putpalette(palette.ravel().tolist())
    buffer = io.BytesIO()
    small.save(buffer, "png")
    return "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode()
