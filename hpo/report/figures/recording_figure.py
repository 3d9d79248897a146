"""The figure of `hpo inspect --plot`."""

from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure

from hpo.data.inspection.plots import Preview
from hpo.errors import InputError

_MAX_EVENT_LABELS = 12


def plot_recording(preview: Preview, title: str, path: Path) -> None:
    """Traces and each class's spectrum above, and a time-frequency map for each class below."""
    with matplotlib.rc_context({"text.parse_math": False, "font.size": 9}):
        figure = Figure(figsize=(12, 8), layout="constrained")
        figure.suptitle(title, fontweight="bold")
        grid = figure.add_gridspec(2, height_ratios=(3, 2))
        top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
        left, right = top.subplots(1, 2, width_ratios=(3, 2))
        _traces(left, preview)
        _spectra(right, preview)
        _maps(bottom, preview)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            figure.savefig(path, dpi=120)
        except (OSError, ValueError) as error:
            raise InputError(f"Cannot write {path}: {error}. Give --out a .png file.") from None


def _traces(axes: Axes, preview: Preview) -> None:
    spacing = float(f"{6 * np.median(preview.traces.std(axis=1)):.1g}") or 1.0
    offsets = -spacing * np.arange(len(preview.traces))
    axes.plot(preview.times, preview.traces.T + offsets, color="0.15", linewidth=0.5)
    for index, (time, code) in enumerate(preview.events):
        axes.axvline(time, color="tab:red", linewidth=0.8, alpha=0.6)
        if len(preview.events) <= _MAX_EVENT_LABELS:
            height = 0.99 - 0.035 * (index % 2)
            place = axes.get_xaxis_transform()
            axes.text(
                time,
                height,
                f" {code:.16}",
                color="tab:red",
                va="top",
                transform=place,
                clip_on=True,
            )
    axes.set_yticks(offsets, preview.ch_names)
    axes.set(
        title=f"Traces, {spacing:g} {preview.unit} apart",
        xlabel="Time (s)",
        xlim=preview.times[[0, -1]],
        ylim=(offsets[-1] - spacing, spacing * (1 + len(offsets) / 16)),
    )


def _spectra(axes: Axes, preview: Preview) -> None:
    lines = [
        axes.plot(preview.frequencies, 10 * np.log10(power + 1e-30), linewidth=1.2)[0]
        for power in preview.spectra.values()
    ]
    axes.legend(lines, list(preview.spectra), title="Class", frameon=False)
    axes.grid(alpha=0.3)
    axes.set(
        title="Spectrum, mean over trials and channels",
        xlabel="Frequency (Hz)",
        ylabel=f"Power density (dB, from {preview.unit})",
    )


def _maps(figure: SubFigure, preview: Preview) -> None:
    row = figure.subplots(1, len(preview.maps), sharey=True, squeeze=False)[0]
    limit = np.percentile(np.abs(list(preview.maps.values())), 99.5)
    for axes, (name, values) in zip(row, preview.maps.items(), strict=True):
        mesh = axes.pcolormesh(
            preview.map_times,
            preview.map_frequencies,
            values,
            cmap="RdBu_r",
            vmin=-limit,
            vmax=limit,
            rasterized=True,
        )
        axes.set(title=f"Class {name}, at {preview.map_channel}", xlabel="Time from the cue (s)")
    row[0].set_ylabel("Frequency (Hz)")
    figure.colorbar(mesh, ax=row, label="Power (dB from the mean of all)", pad=0.01)
