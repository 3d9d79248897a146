"""The bodies of the API's requests and answers, as /openapi.json describes them."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

State = Literal["queued", "running", "stopping", "stopped", "searched", "finished", "failed"]


class Problem(BaseModel):
    detail: str = Field(description="The cause and the cure.")


class Best(BaseModel):
    """The best score once this many candidates had finished."""

    candidates: int
    score: float


class Search(BaseModel):
    """All candidates for one subject and one data fraction."""

    name: str
    subject: str
    fraction: int = Field(description="Per cent of the training trials.")
    candidates: int = Field(description="How many have finished: complete, pruned or failed.")
    failed: int
    budget: int = Field(description="How many candidates the study asks for.")
    objective: str = Field(description="What scores measure. Only a `loss` is better when lower.")
    best_score: float | None = Field(description="The winner's, from cross-validation.")
    progress: list[Best] = Field(description="Each improvement of the best score, in order.")
    accuracy: float | None = Field(description="On the holdout, once the winner is validated.")
    chance: float | None = Field(description="The holdout's accuracy by guessing.")
    metric: str = Field(description="What `score` is: `accuracy` or `balanced_accuracy`.")
    score: float | None = Field(description="On the holdout: the figure to quote.")
    score_low: float | None = Field(description="The lower end of its 95% interval.")
    score_high: float | None
    score_chance: float | None = Field(description="The `score` that guessing gives.")
    verdict: str | None = Field(
        description="`above chance`, `not shown`, `below chance` or `withheld`."
    )
    baseline_score: float | None = Field(description="The baseline's `score`.")
    against_baseline: str | None = Field(
        description="By a paired test: `better`, `worse`, `unclear` or `no verdict`."
    )
    adapted_score: float | None = Field(description="With `adapt`: it used the holdout's signal.")
    caveats: list[str] = Field(description="What a reader of `score` must know.")
    classes: list[str]


class File(BaseModel):
    path: str = Field(description="Relative to the run folder.")
    url: str = Field(description="Gets this one file without the token, for at least an hour.")


class RunSummary(BaseModel):
    name: str = Field(description="The name of the run's folder.")
    state: State = Field(description="`searched` is a run of `hpo search`, not yet validated.")
    stage: str | None = Field(description="What a running run is doing, such as `search`.")
    message: str = Field(description="Why it failed; otherwise empty.")
    position: int | None = Field(description="Its place among the queued runs, from 1.")
    candidates: int = Field(description="How many have finished, over all its searches.")
    budget: int = Field(description="How many its searches ask for; 0 until they have begun.")
    cut_short: bool = Field(description="Whether its time limit ended a search early.")
    updated: datetime


class Answer(BaseModel):
    question: str
    short: str
    detail: str


class Run(RunSummary):
    simulated: bool = Field(description="Whether its recordings are those of `hpo simulate`.")
    answers: list[Answer] = Field(description="The report's, from the held-out results so far.")
    warnings: list[str] = Field(description="The report's, such as a bad channel.")
    searches: list[Search]
    decoders: list[str] = Field(description="Each can stand for `search` in a route.")
    files: list[File]


class Trials(BaseModel):
    """Trials that are already cut, in the unit of the recordings that the winner was fitted to."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    trials: list[list[list[float]]] = Field(
        min_length=1, description="Shape (n_trials, n_channels, n_times)."
    )
    sfreq: PositiveFloat | None = Field(None, description="In Hz; by default the training files'.")
    ch_names: list[str] | None = Field(None, description="By default the winner's, in its order.")


class Recording(BaseModel):
    """A recording on the service's machine."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    recording: str = Field(pattern=r"^[^\x00]+$", description="A path inside the data root.")
    step: float | None = Field(
        None, ge=0.01, description="Decide every so many seconds, rather than at each cue."
    )
    part: str | None = Field(
        None, description="Of a file with parts: `train`, `test` or a variable. Default: `test`."
    )


class Predictions(BaseModel):
    classes: list[str]
    predictions: list[dict[str, str | bool | int | float | None]] = Field(
        description="One for each trial or step: `predicted`, and `p_<class>` for each class. "
        "A recording's also have the other columns of `hpo predict`. A self-paced decoder gives "
        "one for each `command` in a recording."
    )
    notes: list[str] = Field(
        description="What the command would print. The first says whether the decoder was fitted "
        "to any of these trials."
    )


class Calibrated(BaseModel):
    about: str = Field(description="What it was calibrated on, and its estimated accuracy.")
    notes: list[str]
    decoder: str = Field(description="The new decoder's file, in Base64.")
    name: str | None = Field(description="With `keep`, its name among the run's `decoders`.")


class Comparison(BaseModel):
    parts: list[str | list[list[str]]] = Field(
        description="Sentences and tables, in order. A table's first row is its headings."
    )


class Listing(BaseModel):
    """Every path starts at the data root."""

    path: str
    folders: list[str]
    recordings: list[str]
    n_more: int = Field(description="How many are not listed, as the folder is too large.")


class Source(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    folder: str = Field(description="A path inside the data root.")
    sfreq: float | None = Field(None, ge=1, description="In Hz, if the files do not give it.")
    space: str = Field(
        "auto", description="A built-in space. This and the rest are as in `hpo init`."
    )
    pattern: str | None = Field(None, max_length=200)
    task: str | None = Field(None, max_length=200)
    classes: str | None = Field(None, max_length=10_000)
    marker: str | None = Field(None, max_length=200)
    paradigm: str | None = Field(None, max_length=200)
    protocol: str | None = Field(None, max_length=200)


class OtherReading(BaseModel):
    doubt: int = Field(description="The place in `doubts` of the guess that it replaces.")
    condition: str = Field(description='It completes "If …".')
    source: Source = Field(description="Send this to get the draft of that reading.")


class Draft(BaseModel):
    study: str = Field(description="Its text, with the reason for each guess in a comment.")
    doubts: list[str] = Field(description="What to settle or check before it runs.")
    settled_by: list[list[str]] = Field(
        description="For each doubt, the keys whose change settles it. A doubt without any is "
        "settled once the study has a preview whose `notes` lack it."
    )
    alternatives: list[OtherReading]
    summary: list[str]
    left_out: list[str] = Field(description="Each file that is not used, and why.")


class Edit(BaseModel):
    model_config = ConfigDict(extra="forbid")

    study: str
    changes: dict[str, Any] = Field(
        {}, max_length=20, description='As in `{"search.candidates": 20}`; `null` removes a key.'
    )


class Edited(BaseModel):
    study: str
    content: dict[str, Any] = Field(description="The keys and values that the text holds.")
    classes: list[str] = Field(description="The names under `data.classes`, in their order.")
    problem: str | None = Field(description="Why it is not a valid study, if so.")
    spaces: list[str] = Field(description="The built-in values of `search.space`.")
    protocols: list[str] = Field(description="The values of `protocol`.")


class SessionCounts(BaseModel):
    subject: str
    held_out: bool
    files: list[str]
    counts: list[int] = Field(description="The trials of each of `classes`.")


class Chart(BaseModel):
    title: str
    x_label: str
    x: list[float]
    lines: list[tuple[str, list[float]]] = Field(description="Each line's name and values.")
    stacked: bool = Field(description="Whether the lines belong one beneath another.")


class Preview(BaseModel):
    classes: list[str]
    sessions: list[SessionCounts]
    charts: list[Chart] = Field(description="Of the first subject's preprocessed training trials.")
    notes: list[str]


class Estimate(BaseModel):
    text: str
