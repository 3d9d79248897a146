"""What a source of signal reports, and what the loop makes of it. Times are in seconds."""

from dataclasses import dataclass

from hpo.data.recording import Array


@dataclass(frozen=True)
class Connected:
    """The samples that follow have this rate and these channels."""

    sfreq: float
    ch_names: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Samples:
    values: Array  # (n_channels, n_times)
    times: Array


@dataclass(frozen=True)
class Cue:
    time: float
    label: str | None = None  # its class, where the marker tells
    stimulus: int | None = None  # in a speller, what flashed
    block: int = -1  # in a replay, the stretch or the selection that it belongs to


@dataclass(frozen=True)
class Break:
    """No trial may reach across this moment. While there is no signal, it comes again and again."""

    time: float
    reason: str | None  # none where the break is no fault, as between trials that came already cut


Event = Connected | Samples | Cue | Break


@dataclass(frozen=True, eq=False)
class Decision:
    time: float  # of the trial's end
    probabilities: Array  # all equal where there is a problem
    problem: str | None = None
    cue: Cue | None = None
    # Only a self-paced decoder has these. An artefact leaves the probabilities, but is no command.
    command: str | None = None
    is_artefact: bool = False


@dataclass(frozen=True)
class Symbol:
    """A speller's choice."""

    time: float
    name: str | None  # none if no flash could be decided
    probability: float
    n_rounds: int
    true: str | None = None
