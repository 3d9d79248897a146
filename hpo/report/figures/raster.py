"""A figure → its pixels, without the blank margins."""

import io
import math
import threading
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from PIL import Image

from hpo.report.figures.canvas import DPI

BORDER = 10  # pixels
_SIZE_STEP = 1024  # pixels; figures of about one size are drawn on the same renderer
_lock = threading.Lock()


def render(figure: Figure) -> Image.Image:
    with _lock:
        return _trimmed(figure, _drawn(figure))


def _drawn(figure: Figure) -> np.ndarray:
    """RGBA rows, which hold until the next figure is drawn."""
    width, height = round(figure.bbox.width), round(figure.bbox.height)
    renderer = _renderer(*(_SIZE_STEP * math.ceil(n / _SIZE_STEP) for n in (width, height)))
    pixels = np.asarray(renderer.buffer_rgba())[-height:, :width]
    pixels[...] = 255  # many times quicker than drawing the figure's white background
    figure.set_frameon(False)
    figure.draw(renderer)
    figure.set_frameon(True)
    return pixels


@lru_cache(maxsize=2)
def _renderer(width: int, height: int) -> RendererAgg:
    """Matplotlib keeps the sizes of texts for each renderer, and each figure keeps its renderer."""
    return _RememberingRenderer(width, height, DPI)


def _trimmed(figure: Figure, pixels: np.ndarray) -> Image.Image:
    inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
    if inked[[0, -1]].any() or inked[:, [0, -1]].any():  # a label outgrew the margins
        buffer = io.BytesIO()
        figure.savefig(buffer, format="png", bbox_inches="tight", pad_inches=BORDER / DPI)
        return Image.open(buffer).convert("RGB")
    rows, columns = (
        slice(max(0, used[0] - BORDER), used[-1] + BORDER + 1)
        for used in (np.flatnonzero(inked.any(axis=1)), np.flatnonzero(inked.any(axis=0)))
    )
    return Image.fromarray(pixels[rows, columns]).convert("RGB")


class _RememberingRenderer(RendererAgg):
    """Sets each string once. Hundreds of figures share their labels and tick numbers, and setting
    them anew is a quarter of a report's time."""

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: Any
    ) -> tuple[float, float, float]:
        return _measured(s, prop.copy(), ismath)

    def draw_text(
        self,
        gc: Any,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: Any = False,
        mtext: Any = None,
    ) -> None:
        if ismath or angle not in (0, 90):
            super().draw_text(gc, x, y, s, prop, angle, ismath, mtext)
        elif s.strip():
            stamp, room = _stamp(s, prop.copy(), angle, tuple(gc.get_rgb()))
            self.draw_image(gc, round(x) - room, self.height - round(y) - room, stamp)


@lru_cache(maxsize=4096)
def _measured(text: str, font: FontProperties, ismath: Any) -> tuple[float, float, float]:
    return RendererAgg(1, 1, DPI).get_text_width_height_descent(text, font, ismath)


@lru_cache(maxsize=1024)
def _stamp(
    text: str, font: FontProperties, angle: float, colour: tuple[float, float, float, float]
) -> tuple[np.ndarray, int]:
    """RGBA rows from the bottom up, and the room left of and below the text's origin."""
    length = round(_measured(text, font, False)[0])
    room = round(1.5 * font.get_size_in_points() * DPI / 72)
    width, height = 2 * room + (0 if angle else length), 2 * room + (length if angle else 0)
    scratch = RendererAgg(width, height, DPI)
    pen = scratch.new_gc()
    pen.set_foreground(colour)
    scratch.draw_text(pen, room, height - room, text, font, angle)
    return np.asarray(scratch.buffer_rgba())[::-1].copy(), room
