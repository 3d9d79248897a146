"""What a reader may be told: how a file is laid out, and nothing about classes or cues."""

from dataclasses import dataclass

from hpo.data.recording.events import LabelSheet

TRAIN, TEST = "train", "test"


@dataclass(frozen=True)
class ReadOptions:
    # What a file may leave unsaid.
    sfreq: float | None = None
    channels: tuple[str, ...] | None = None
    axes: tuple[str, ...] | None = None

    # Which of its variables or streams holds the signals. `parts` counts if `signals` is None. It
    # has names, or `TRAIN` or `TEST`, and the first that the file has is read.
    signals: str | None = None
    parts: tuple[str, ...] = (TRAIN,)

    # Variables, columns, channels or streams that hold events, whatever they are called.
    event_columns: tuple[str, ...] = ()
    labels: str | None = None  # the one of them that has a label for each trial

    # The number of labels in a file beside it shows which axis of an array counts the trials.
    label_sheet: LabelSheet | None = None
    has_label_per_trial: bool = True  # a speller has one for each selection instead

    # What the training files had, for a file that does not show it.
    training_sfreq: float | None = None
    training_shape: tuple[int, ...] | None = None  # a cut trial's (n_channels, n_times)

    @property
    def expected_sfreq(self) -> float | None:
        return self.sfreq or self.training_sfreq
