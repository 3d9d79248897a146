"""A figure → the content of its files, and its picture for the page."""

import base64
import io
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.text import Text
from PIL import Image

from hpo.report.figures.canvas import DPI, figure_of, house_style
from hpo.report.figures.raster import BORDER, render

_EDGE_COLOURS = 96
_SMALLEST_AREA = 200  # pixels

# Draws figures, and gives each with its name. Each is encoded before the next is taken.
Drawing = Callable[[], Iterable[tuple[str, Axes]]]


@dataclass(frozen=True)
class Encoded:
    name: str
    title: str
    size: tuple[int, int]  # in pixels
    files: dict[str, bytes]  # by suffix
    url: str


@dataclass(frozen=True)
class Encoder:
    vector_formats: Sequence[str]
    simulated: bool

    def all_of(self, drawing: Drawing) -> list[Encoded]:
        with house_style():
            return [self.one(name, axes) for name, axes in drawing()]

    def one(self, name: str, axes: Axes) -> Encoded:
        figure, title = figure_of(axes), axes.get_title("left")
        if self.simulated:
            # `set_title` would put a title that was moved back in its usual place.
            for text in axes.get_children():
                if isinstance(text, Text) and title and text.get_text() == title:
                    text.set_text(f"{title} (simulated)")
        image, for_page = render(figure), io.BytesIO()
        files = {suffix: io.BytesIO() for suffix in ("png", *self.vector_formats)}
        image.save(files["png"], "png", dpi=(DPI, DPI), compress_level=1)
        for suffix in self.vector_formats:
            figure.savefig(
                files[suffix], format=suffix, bbox_inches="tight", pad_inches=BORDER / DPI
            )
        _with_palette(image).save(for_page, "png", compress_level=4)
        url = "data:image/png;base64," + base64.b64encode(for_page.getvalue()).decode()
        contents = {suffix: file.getvalue() for suffix, file in files.items()}
        return Encoded(name, title, image.size, contents, url)


def _with_palette(image: Image.Image) -> Image.Image:
    """With a palette, a picture takes a third of the room.

    A quantiser merges a pale cell with the background, so each colour that fills an area gets an
    entry of its own, and only the edges of lines and letters are approximated.
    """
    # Most pixels repeat the one before, so all the work is done on runs of one colour.
    pixels = np.frombuffer(image.tobytes("raw", "RGBX"), np.uint32)
    starts = np.flatnonzero(np.r_[True, pixels[1:] != pixels[:-1]])
    lengths = np.diff(starts, append=len(pixels))
    colours, colour_of_run = np.unique(pixels[starts], return_inverse=True)
    areas = np.bincount(colour_of_run, lengths)
    exact = np.argsort(-areas, kind="stable")[: 256 - _EDGE_COLOURS]
    exact = exact[areas[exact] >= _SMALLEST_AREA]
    rgb = colours.view(np.uint8).reshape(-1, 4)[:, :3]
    edges = Image.fromarray(rgb[None, colour_of_run])
    edges = edges.quantize(_EDGE_COLOURS, method=Image.Quantize.FASTOCTREE)
    entries = np.empty(len(colours), np.uint8)
    entries[colour_of_run] = np.asarray(edges)[0]
    entries[exact] = _EDGE_COLOURS + np.arange(len(exact))
    paletted = Image.fromarray(entries[colour_of_run].repeat(lengths).reshape(image.size[::-1]))
    palette = np.resize(edges.getpalette() or [], 3 * _EDGE_COLOURS)
    paletted.putpalette([*palette.tolist(), *rgb[exact].ravel().tolist()])
    return paletted
