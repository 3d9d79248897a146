"""A self-paced decoder's hits against its false commands, and a strip of one recording."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from hpo.report.analysis.commands import Paced
from hpo.report.figures import canvas

_MARKS = {
    "hit": ("v", canvas.GREEN),
    "repeat": ("v", canvas.GREY),
    "wrong": ("X", canvas.ORANGE),
    "false": ("D", canvas.RED),
}
_MOST_NAMED = 30  # cues in a strip


def hits_against_false(results: list[Paced], false_per_minute: float) -> Axes:
    """Each point is the threshold that training gave for one rate, as the holdout bore it out."""
    axes = canvas.new_axes("Hits against false commands", "False commands a minute", "Hits (%)")
    curves = [result.curve for result in results]
    for index, curve in enumerate(curves if len(curves) > 1 else ()):
        label = "a subject" if index == 0 else None
        axes.plot(curve.false, 100 * curve.hits, color=canvas.GREY, lw=0.6, alpha=0.7, label=label)
    mean = pd.concat(curves).groupby(level=0).mean()
    label = "mean" if len(curves) > 1 else results[0].name
    axes.plot(mean.false, 100 * mean.hits, marker="o", color=canvas.BLUE, label=label)
    axes.plot(mean.false, 100 * mean.chance, color=canvas.INK, ls=":", lw=1, label="chance")
    asked = mean.iloc[np.abs(mean.index - false_per_minute).argmin()]
    axes.plot(
        asked.false,
        100 * asked.hits,
        "o",
        ms=9,
        mfc="none",
        color=canvas.RED,
        clip_on=False,
        label=f"asked for {false_per_minute:g} a minute",
    )
    axes.set(xlim=(0, max(1.3 * np.nan_to_num(mean.false).max(), 2 * false_per_minute)))
    axes.set(ylim=(0, 103))
    canvas.legend_below(axes)
    return axes


def strip(result: Paced) -> Axes:
    sent, classes = result.sent[0], result.searches[0].facts.classes
    shown = sent.strip
    track = next(track for track in sent.tracks if track.file == shown.file)
    title = f"{result.searches[0].name}: {shown.file}"
    axes = canvas.new_axes("", "Seconds into the recording", "Evidence (log-odds)", 6.4, 1.4)
    axes.set_title(title, y=1.12)
    first, last = (shown.times[0], shown.times[-1]) if shown.times else (0, 1)
    cues, spans = track.due()
    in_view = (spans[:, 1] > first) & (spans.mean(axis=1) < last)
    for place, (cue, (start, stop)) in enumerate(zip(cues[in_view], spans[in_view], strict=True)):
        label = None if place else "a command is due"
        axes.axvspan(start, stop, color=canvas.PALE, lw=0, label=label)
        if in_view.sum() <= _MOST_NAMED:
            name, above = classes[track.labels[cue]][:7], axes.get_xaxis_transform()
            axes.text((start + stop) / 2, 1.02, name, transform=above, ha="center", size=5.5)
    axes.plot(shown.times, np.array(shown.evidence, float), color=canvas.BLUE, lw=0.8)
    axes.axhline(sent.threshold, color=canvas.INK, ls="--", lw=0.8, label="threshold")
    times, outcomes = np.array(track.times), np.array(track.outcomes, str)
    for outcome, (marker, colour) in _MARKS.items():
        if len(at := times[(outcomes == outcome) & (times >= first) & (times <= last)]):
            top = axes.get_xaxis_transform()
            axes.plot(
                at, np.full(len(at), 0.95), marker, color=colour, transform=top, label=outcome
            )
    low, high = axes.get_ylim()
    axes.set(xlim=(first, last), ylim=(low, high + 0.12 * (high - low)))
    canvas.legend_below(axes, 6)
    return axes
