"""A source → its recording with every column of events. Studies and decoders both come here."""

from collections.abc import Callable
from dataclasses import replace

from hpo.data.events.apply import apply
from hpo.data.events.columns import with_all_columns
from hpo.data.events.requirements import require_named_columns, require_targets
from hpo.data.events.resolve import resolve
from hpo.data.events.spec import EventSettings
from hpo.data.files.sources import Source
from hpo.data.formats.options import ReadOptions
from hpo.data.recording import Recording

# `formats.reading.read_recording` with its root; or what stands in for a file, such as Epochs.
Reader = Callable[[Source, ReadOptions], Recording]


def open_source(
    read: Reader, source: Source, options: ReadOptions, settings: EventSettings
) -> Recording:
    """The reader learns which columns hold events and not signals, but nothing of the classes."""
    options = replace(
        options,
        event_columns=settings.columns,
        labels=None if settings.speller else settings.labels,
        has_label_per_trial=not settings.speller,
    )
    return with_all_columns(replace(read(source, options), file=source.name), settings)


def first_look(
    read: Reader, source: Source, options: ReadOptions, settings: EventSettings
) -> Recording:
    """With its likeliest labels, as `hpo inspect` shows it before there is a study."""
    recording = open_source(read, source, options, settings)
    resolution = resolve(recording, settings)
    require_named_columns(recording, resolution.spec)
    return require_targets(apply(recording, resolution.spec)).noting(*resolution.notes)
