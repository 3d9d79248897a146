"""The figures of what decoders listen to."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np

from hpo.data import positions
from hpo.report.analysis.outcomes import Outcome, at_largest_fraction
from hpo.report.analysis.wording import shortened, titled
from hpo.report.figures import electrode_figures
from hpo.report.figures.saving import FigureFolder, Picture
from hpo.runs.history import SearchHistory
from hpo.runs.records import ImportanceRecord

_UNITS = {"amplitudes": "µV", "powers": "Log power"}


def of_one(search: SearchHistory) -> Iterator[tuple[str, Any]]:
    if not (record := search.importance) or not any(record.shares["band"]):
        return
    owner = titled(search.name)
    drawn = chain(_importance(owner, record.names, record.shares), _patterns(owner, search, record))
    for name, axes in drawn:
        yield f"{search.name}-{name}", axes


def of_all(folder: FigureFolder, outcomes: list[Outcome]) -> list[Picture]:
    """The mean over several subjects or outer folds, if their channels, bands and times agree."""
    largest = (outcome.search.importance for outcome in at_largest_fraction(outcomes))
    records = [record for record in largest if record and any(record.shares["band"])]
    are_several = len(records) > 1 or any(outcome.outer_folds for outcome in outcomes)
    if not (records and are_several) or any(r.names != records[0].names for r in records):
        return []
    names = records[0].names
    means = {
        by: np.mean([record.shares[by] for record in records], axis=0).tolist() for by in names
    }
    return [folder.add(f"all-{name}", axes) for name, axes in _importance("Mean", names, means)]


def _importance(
    owner: str, names: dict[str, list[str]], shares: dict[str, list[float]]
) -> Iterator[tuple[str, Any]]:
    title, channels = f"{owner}: importance by", names["channel"]
    if 2 * len(known := positions.locate(channels)) > len(channels):
        drawn = electrode_figures.scalp_map(f"{title} channel", channels, shares["channel"], known)
    else:
        drawn = electrode_figures.bars(f"{title} channel", channels, shares["channel"])
    yield "by-channel", drawn
    for by in ("band", "time"):
        yield (
            f"by-{by}",
            electrode_figures.in_order(f"{title} {by}", by.title(), names[by], shares[by]),
        )


def _patterns(
    owner: str, search: SearchHistory, record: ImportanceRecord
) -> Iterator[tuple[str, Any]]:
    """The heaviest linear member's alone, at the class, band and time in which it is strongest."""
    names = record.names
    if 2 * len(known := positions.locate(names["channel"])) <= len(names["channel"]):
        return
    for kind, member in list(record.patterns.items())[:1]:
        values = np.array(member.values)
        strength = (values**2).sum(axis=2)
        label, band, time = np.unravel_index(strength.argmax(), strength.shape)
        # The first name is that of the amplitudes, and the powers' bands follow it.
        band_name = names["band"][band + 1] if kind == "powers" else names["band"][band]
        where = f"{band_name}, {names['time'][time]}"
        model, name = search.numbered(member.number).values["model"], search.facts.classes[label]
        title = f"{owner}: pattern of {model}\nfor {shortened(name)}; {where}"
        pattern = values[label, band, :, time]
        yield (
            "pattern",
            electrode_figures.scalp_map(title, names["channel"], pattern, known, _UNITS[kind]),
        )
