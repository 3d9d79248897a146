"""The bodies of the API's requests and answers, as /openapi.json describes them."""

from datetime import datetime
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, PositiveFloat

State = Literal["queued", "running", "stopping", "stopped", "searched", "finished", "failed"]


class Problem(BaseModel):
    detail: str = Field(description="The cause and the cure, as the command would print them.")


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
    score_chance: float | None = Field(description="The `score` that guessing gives.")
    verdict: str | None = Field(
        description="`above chance`, `not shown`, `below chance` or `withheld`."
    )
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
    updated: datetime


class Run(RunSummary):
    searches: list[Search]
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


class Predictions(BaseModel):
    classes: list[str]
    predictions: list[dict[str, str | int | float | None]] = Field(
        description="One for each trial or step: `predicted`, and `p_<class>` for each class. "
        "A recording's also have the other columns of `hpo predict`."
    )
