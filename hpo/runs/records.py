"""The records of a run's journal. Each is one line of JSON, with its `kind` and its fields.

These classes describe today's format alone. `migration.py` brings older lines up to it.
"""

import time
from dataclasses import dataclass, field
from functools import cache
from typing import Any, ClassVar, Literal

import numpy as np
from pydantic import TypeAdapter

from hpo.data.trials.blocks import numbered
from hpo.decoder.weighting import Weighting
from hpo.metrics import GroupedLabels, Metric
from hpo.metrics.commands import Track
from hpo.models.scores import Scoring
from hpo.models.temperature import TemperatureScaling
from hpo.study.catalogue import Paradigm

# A line of the journal, as JSON gives it.
Line = dict[str, Any]
# The cells of a table's row by their columns, which `metrics/columns.py` and docs/report.md name.
Row = dict[str, Any]
# A network's loss and accuracy at each `step` of its training.
TrainingCurve = dict[str, list[float]]

Status = Literal["running", "complete", "pruned", "failed", "rejected"]
Origin = Literal[
    "defaults", "warm_start", "random", "tpe", "tuner"
]  # the last is a user's own Tuner


@dataclass(frozen=True, kw_only=True)
class Record:
    kind: ClassVar[str]


# The records of the whole run.


@dataclass(frozen=True, kw_only=True)
class CommandRecord(Record):
    """A command has opened the run for writing."""

    kind = "command"
    time: int | None
    versions: dict[str, str]  # of hpo, Python and the libraries


@dataclass(frozen=True, kw_only=True)
class StageRecord(Record):
    """The run has entered a stage, or has ended as `searched`, `finished`, `stopped`, `failed`."""

    kind = "stage"
    stage: str
    message: str = ""
    time: int | None = None


@dataclass(frozen=True, kw_only=True)
class RestartRecord(Record):
    """The searches above it had no result yet, and a new study has taken their place."""

    kind = "restart"


# The records of a search.


@dataclass(frozen=True, kw_only=True)
class RecordOfSearch(Record):
    search: str


@dataclass(frozen=True, kw_only=True)
class ScoringFacts:
    """How a search scores its candidates. It keeps these for as long as it is continued."""

    objective: str  # what ranks the candidates
    metric: Metric  # what the result is judged by
    objective_chosen: bool = False  # balanced accuracy, only because the classes are unequal
    balanced: bool = False  # networks and baselines give each class the same weight
    can_balance: bool = True  # False if the search began before classes could be weighted
    whole_blocks: bool = True  # False if its folds cut through blocks of one class
    fold_weights: dict[str, list[float]] = field(default_factory=dict)  # by metric; none if equal

    @property
    def scoring(self) -> Scoring:
        return Scoring(
            balanced=self.balanced,
            by_trial=bool(self.fold_weights),
            by_session=self.whole_blocks,
            with_auc=self.objective == "roc_auc",
        )


@dataclass(frozen=True)
class Fingerprint:
    """Knows trials again by their content: see `identity.py`."""

    labels: str
    signals: list[float]


@dataclass(frozen=True)
class Identity:
    """What knows a subject again in another run: see `people.py`."""

    person: str  # as their files name them; else empty
    anchors: list[str]  # a few digests of their trials


@dataclass(frozen=True, kw_only=True)
class SearchFacts(ScoringFacts):
    """A search's trials, folds and holdout, as they were when it began."""

    n_trials: int
    class_counts: list[int] | None  # None if they were not recorded
    n_subjects: int
    n_folds: int
    n_holdout: int
    holdout: str  # "session", "subject", "last part", "block" or "people"
    classes: list[str]
    ch_names: list[str]
    sfreq: float
    n_times: int
    tmin: float
    band: list[float | None] | None  # the edges of the filter; None if they were not recorded
    files: list[str]
    holdout_files: list[str]
    fingerprints: dict[str, Fingerprint]  # of the sides "train" and "holdout"
    seen: dict[str, list[int]]  # by a recording's digest, the first and last trial learnt from
    warm_starts: list[dict[str, Any]]  # the values of another run's winners
    knows_origins: bool = True  # False if its folds knew nothing of people or of shared samples
    identities: dict[str, Identity] = field(default_factory=dict)  # of the held-out subjects
    cleans_in_fits: bool = True  # formats 1 to 3 cleaned a subject's trials once, at loading
    n_sessions: list[int] | None = None  # in training and in the holdout; None if not recorded
    outer_fold: int | None = None  # from 1, where the subject has several holdouts in turn
    # Formats 1 to 3 tried the models in the space's order, and gave each its whole share.
    paradigm: Paradigm | None = None  # its models are tried first
    drops_models: bool = False  # see `search/halving.py`


@dataclass(frozen=True, kw_only=True)
class SearchRecord(RecordOfSearch):
    """A search begins."""

    kind = "search"
    subject: str
    fraction: int
    facts: SearchFacts


@dataclass(frozen=True, kw_only=True)
class DrawRecord(RecordOfSearch):
    """A candidate is proposed. Without a `number`, it gets the next one with its first fold."""

    kind = "draw"
    draw: int
    values: dict[str, Any]
    origin: Origin
    number: int | None = None


@dataclass(frozen=True, kw_only=True)
class FoldRecord(RecordOfSearch):
    """A candidate's scores on one fold."""

    kind = "fold"
    draw: int
    fold: int
    accuracy: float
    balanced_accuracy: float
    kappa: float
    loss: float
    roc_auc: float | None = None  # only where it is the objective
    n_parameters: int | None
    seconds: float
    setup_seconds: float = 0.0
    # When it was recorded, in seconds since 1970; None if that was not kept.
    finished: float | None = field(default_factory=lambda: round(time.time(), 3), compare=False)
    out_of_fold: int | None = None  # the byte at which its probabilities start, if they were kept
    calibration: TemperatureScaling | None = None  # of all folds, on a calibrated candidate's last

    def score(self, metric: str) -> float:
        return float(getattr(self, metric))


@dataclass(frozen=True, kw_only=True)
class EndRecord(RecordOfSearch):
    """A candidate is pruned, has failed or is rejected. One that runs every fold needs none."""

    kind = "end"
    draw: int
    status: Status
    reason: str = ""
    estimate: float | None = None  # of a pruned candidate's score over all folds
    behind: int | None = None  # the number of the candidate that a pruned one lost to
    n_parameters: int | None = None  # of a network that was rejected as too large


@dataclass(frozen=True, kw_only=True)
class ReopenRecord(RecordOfSearch):
    """A candidate goes on, since the setting that stopped it has changed."""

    kind = "reopen"
    draw: int


@dataclass(frozen=True, kw_only=True)
class LeftOutRecord(RecordOfSearch):
    """A model can draw no more candidates, so the rest of its share goes to the others."""

    kind = "left_out"
    model: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class DroppedRecord(RecordOfSearch):
    """A model can no longer win, so the rest of its share is not spent."""

    kind = "dropped"
    model: str
    reason: str


@dataclass(frozen=True, kw_only=True)
class ExhaustedRecord(RecordOfSearch):
    """The space holds no more candidates."""

    kind = "exhausted"


@dataclass(frozen=True, kw_only=True)
class MembersRecord(RecordOfSearch):
    """The choice of a decoder's members: see `search/ensemble.py`."""

    kind = "members"
    ensemble: int  # the size that was asked for
    among: list[int]  # the numbers of the candidates that there were to choose from
    members: list[int]  # by number, the heaviest first
    weights: list[float]
    weighting: Weighting | None = None  # None where the members vote as equals
    cv_score: float | None = None  # optimistic, since the same folds chose the members


# The records of a search's validation.


@dataclass(frozen=True)
class OperatingPoint:
    """What the holdout gives, with the threshold for this many false commands a minute."""

    asked: float
    n_hits: int
    n_hits_by_chance: float
    n_false: int


@dataclass(frozen=True)
class Strip:
    """The leading command's evidence in a part of one recording; None where it had none."""

    file: str
    times: list[float]
    evidence: list[float | None]


@dataclass(frozen=True, kw_only=True)
class Commands:
    """What a self-paced decoder sent in its held-out recordings."""

    tracks: list[Track]
    threshold: float
    training_idle_minutes: float  # that the threshold rests on
    curve: list[OperatingPoint]
    strip: Strip


@dataclass(frozen=True, kw_only=True)
class RepeatRecord(RecordOfSearch):
    """What one fit of a search's decoder made of the holdout."""

    kind = "repeat"
    key: str  # the same for all repeats of one decoder
    repeat: int
    predicted: list[int]  # -1 for a trial that was withheld
    p: list[list[float | None]]  # (n_trials, n_classes); None where withheld
    adapted_predicted: list[int] | None = None
    adapted_p: list[list[float | None]] | None = None
    curve: TrainingCurve | None = None
    inherited: list[dict[str, Any]] = field(default_factory=list)  # values, with their `weight`
    pretrained: bool = False
    # Only the first repeat, whose decoder is saved, has the rest.
    notes: list[str] = field(default_factory=list)
    filters: dict[str, Any] | None = None  # a network's `frequencies`, and each filter's `gain`
    electrodes: list[float] | None = None  # each channel's share in a network's gradient × input
    has_batch_norm: bool = False
    commands: Commands | None = None


@dataclass(frozen=True, kw_only=True)
class BaselineRecord(RecordOfSearch):
    """A baseline's scores in cross-validation and on the holdout."""

    kind = "baseline"
    baseline: str
    row: Row
    predicted: list[int]


@dataclass(frozen=True, kw_only=True)
class ModelRecord(RecordOfSearch):
    """The scores of one candidate by itself on the holdout."""

    kind = "model"
    number: int | None  # None for the space's defaults, where the search did not try them
    repeat: int = 0  # only the default candidate has more than one
    row: Row
    predicted: list[int]


@dataclass(frozen=True, kw_only=True)
class Units:
    """What `independence` found of the held-out trials.

    The outer folds of one subject count alike, so that their lists can be joined.
    """

    people: list[int]
    sessions: list[int]
    units: list[int]
    selections: list[int] | None
    largest_unit: str
    by_person: bool = False

    @staticmethod
    def of(grouped: GroupedLabels, which: Any = slice(None)) -> "Units":
        return Units(
            people=grouped.subjects[which].tolist(),
            sessions=grouped.sessions[which].tolist(),
            units=grouped.units[which].tolist(),
            selections=None if grouped.selections is None else grouped.selections[which].tolist(),
            largest_unit=grouped.largest_unit,
            by_person=grouped.by_person,
        )

    def group(self, true: Any) -> GroupedLabels:
        people, sessions, units = (
            numbered(self.people),
            numbered(self.sessions),
            numbered(self.units),
        )
        selections = None if self.selections is None else numbered(self.selections)
        return GroupedLabels(
            np.array(true),
            people,
            sessions,
            units,
            selections,
            self.largest_unit,
            by_person=self.by_person,
        )


@dataclass(frozen=True, kw_only=True)
class HeldOutTrials:
    """Each list has an entry for each trial."""

    file: list[str]
    trial: list[int]
    subject: list[str]
    true: list[int]
    session: list[Any] | None = None  # None if the result was judged without regard to sessions
    group: list[int] | None = None  # the stretch that a window is from, or a flash's selection
    stimulus: list[int] | None = None
    units: Units | None = None  # None if the result was judged by the columns above alone

    @property
    def grouped(self) -> GroupedLabels:
        if self.units:
            return self.units.group(self.true)
        if self.session is None:
            return GroupedLabels.of(self.true, self.subject)
        return GroupedLabels.of(
            self.true, self.subject, self.session, self.file, self.group, self.stimulus
        )


@dataclass(frozen=True, kw_only=True)
class Symbols:
    """What a speller's decoder spelled on the holdout."""

    rows: list[Row]  # of selections.csv
    n_symbols: int
    attended: str
    spelled: str


@dataclass(frozen=True, kw_only=True)
class ResultRecord(RecordOfSearch):
    """A search's result on the holdout, once all of its repeats and baselines are in."""

    kind = "result"
    key: str  # that of its repeats
    ensemble: int
    members: list[int]
    weighting: Weighting | None
    # What the members were trained with in place of their own values: see `validation.training`.
    training: dict[str, Any] = field(default_factory=dict)
    averages_crops: bool = False  # where they voted in the search
    row: Row  # of validation.csv
    subjects: list[Row]  # of subjects.csv
    baselines: list[str]
    paired_by_subject: bool  # in the test against the baseline
    trials: HeldOutTrials
    confusion: list[list[int]]
    curves: list[TrainingCurve]  # of the repeats that have one
    symbols: Symbols | None = None
    # These are the first repeat's.
    inherited: list[dict[str, Any]]
    pretrained: bool
    notes: list[str]
    filters: dict[str, Any] | None
    electrodes: list[float] | None
    has_batch_norm: bool


@dataclass(frozen=True)
class LinearPattern:
    number: int  # of the member
    values: list[Any]  # (n_classes, n_bands, n_channels, n_times)


@dataclass(frozen=True, kw_only=True)
class ImportanceRecord(RecordOfSearch):
    """What a decoder listens to: see `validation/importance.py`."""

    kind = "importance"
    key: str  # that of the result
    names: dict[str, list[str]]  # by "band", "channel" and "time"
    shares: dict[str, list[float]]  # likewise
    patterns: dict[str, LinearPattern]  # by "amplitudes" and "powers"


@dataclass(frozen=True, kw_only=True)
class CurveRecord(RecordOfSearch):
    """A calibration curve: see `validation/curves.py`."""

    kind = "curve"
    start: str  # "nothing", "others" or "earlier_sessions"
    key: str  # the same for the same sizes and the same decoder to start from
    sizes: list[int]
    rows: list[Row]  # of calibration.csv


@dataclass(frozen=True, kw_only=True)
class DecisionTimeRecord(RecordOfSearch):
    """The decoder's members on the trials' first `seconds`: see `validation/decision_times.py`.

    If none of them can run on so short a trial, nothing is predicted.
    """

    kind = "decision_time"
    key: str  # of the result whose members they are
    seconds: float
    left_out: list[str]  # the model of each member that needs a longer trial
    came_cut: bool  # so that a filter before hpo's may have looked ahead
    due: float = 0  # the seconds to a decision, from the cue or else from the trial's earlier start
    predicted: list[int] = field(default_factory=list)  # across people, by each person's vote
    cv_itr: float | None = None  # None where a single trial chooses nothing


def to_line(record: Record) -> Line:
    return {"kind": record.kind, **vars(record)}


def from_line(line: Line) -> Record:
    """Raises `LookupError` or `ValueError` unless it is a whole record of today's format."""
    record: Record = _parser(line["kind"]).validate_python(line)
    return record


@cache
def _parser(kind: str) -> TypeAdapter[Any]:
    classes = [*Record.__subclasses__(), *RecordOfSearch.__subclasses__()]
    by_kind = {cls.kind: cls for cls in classes if cls is not RecordOfSearch}
    return TypeAdapter(by_kind[kind])
