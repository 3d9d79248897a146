"""The validation stage: each search's winner and baselines, scored on its holdout."""

import json
import zlib
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hpo.cluster.jobs import Job, Report
from hpo.decoder.ensemble import Weighting
from hpo.errors import RunError
from hpo.metrics import GroupedLabels, columns, confusion
from hpo.models.scores import Scoring
from hpo.runs.history import SearchHistory
from hpo.runs.journal import Record
from hpo.runs.writer import RunWriter
from hpo.search.plan import Split
from hpo.study.settings import Adapt, SearchSettings, ValidationSettings
from hpo.validation.baselines import default_baselines
from hpo.validation.jobs import BaselineJob, Repeat


class ValidationStage:
    def __init__(
        self,
        settings: ValidationSettings,
        search: SearchSettings,
        adapt: Adapt | None,
        splits: Sequence[Split],
        run: RunWriter,
        warn: Callable[[str], None],
    ) -> None:
        self._settings, self._adapt, self._seed = settings, adapt, search.seed
        self._run, self._warn = run, warn
        self._ensemble = settings.ensemble or search.space.ensemble
        # A space that lists models asks for no particular number of members.
        self._n_asked = (settings.ensemble or 0) if search.strategy.by_model else self._ensemble
        self._splits = {c.plan.name: c for c in splits if run.searches[c.plan.name].winner}
        self._unlabelled = {
            name: replace(split.holdout, labels=np.full(len(split.holdout), -1))
            for name, split in self._splits.items()
        }
        self._grouped = {
            name: GroupedLabels.of(split.holdout.labels, split.holdout.subjects)
            for name, split in self._splits.items()
        }
        self._baselines = {name: self._baselines_of(split) for name, split in self._splits.items()}
        self._errors: list[str] = []
        self._waiting = {name: list(self._jobs(run.searches[name])) for name in self._splits}
        for name in self._splits:
            self._conclude(name)

    @property
    def has_work(self) -> bool:
        return any(self._waiting.values())

    def next_job(self, running: Collection[Any]) -> tuple[Job, Sequence[Any]] | None:
        for name, jobs in self._waiting.items():
            for job in jobs:
                if job.key not in running:
                    return job, (self._unlabelled[name], *self._splits[name].plan.inputs)
        return None

    def on_report(self, job: Repeat | BaselineJob, report: Report) -> bool:
        if not report:
            return True
        if isinstance(job, Repeat):
            for adapted, (suffix, content) in report.pop("models").items():
                self._run.store_model(job.search, suffix, content, adapted=adapted)
            key = self._key(self._run.searches[job.search])
            self._run.record("repeat", search=job.search, key=key, repeat=job.repeat, **report)
        else:
            predicted, metric = report.pop("predicted"), self._run.searches[job.search].metric
            grouped = self._grouped[job.search]
            row = report | columns.held_out(grouped, np.array([predicted]), metric)
            row |= {"metric": metric, "cv_score": report[f"cv_{metric}"]}
            self._run.record(
                "baseline", search=job.search, baseline=job.baseline, row=row, predicted=predicted
            )
        self._waiting[job.search].remove(job)
        self._conclude(job.search)
        return False

    def on_failure(self, job: Repeat | BaselineJob, reason: str) -> None:
        self._waiting[job.search].remove(job)
        if isinstance(job, Repeat):
            self._errors.append(f"{job.search}, repeat {job.repeat}: {reason}")
        else:
            self._warn(f"The baseline {job.baseline} failed on {job.search}: {reason}")
        self._conclude(job.search)

    def check_results(self) -> None:
        if self._errors:
            raise RunError(
                f"Validation failed for {self._errors[0]}\n"
                f"The other searches' results are written; {self._run.log_path} has details."
            )

    def _baselines_of(self, split: Split) -> Sequence[str]:
        """Unless the study names some, a search that has a result keeps those that it had."""
        search, named = self._run.searches[split.plan.name], self._settings.baselines
        if named is not None:
            return list(dict.fromkeys(named))
        usual = default_baselines(split.plan.shape)
        kept = [name for name in usual if name in search.baselines]
        return kept if search.result and kept[:2] == list(usual[:2]) else usual

    def _key(self, search: SearchHistory) -> str:
        """Repeats with the same key are of the same decoder."""
        choice = search.choice(self._ensemble)
        members = "+".join(map(str, choice["members"]))
        if weighting := choice.get("weighting"):
            members += f"*{zlib.crc32(json.dumps(weighting).encode()):x}"
        return f"{members} {self._adapt or ''}".strip()

    def _jobs(self, search: SearchHistory) -> Iterator[Repeat | BaselineJob]:
        split, done = self._splits[search.name], search.repeats_of(self._key(search))
        choice = search.choice(self._ensemble)
        members = [search.numbered(number).values for number in choice["members"]]
        if not self._run.model_path(search.name).exists():
            done.pop(0, None)
        for repeat in range(self._settings.repeats):
            if repeat not in done:
                yield Repeat(
                    search.name,
                    repeat,
                    members,
                    self._seed,
                    split.plan.normalisation,
                    self._adapt,
                    split.pipeline,
                    search.balanced,
                    Weighting(**choice["weighting"]) if "weighting" in choice else None,
                    split.plan.frequencies,
                )
        for baseline in self._baselines[search.name]:
            if baseline not in search.baselines:
                plan, scoring = split.plan, Scoring.of(search.facts)
                yield BaselineJob(
                    plan.name, baseline, plan.frequencies, scoring, plan.normalisation
                )

    def _conclude(self, name: str) -> None:
        """Record a search's result once all of it is in, unless the journal has that result."""
        search, holdout = self._run.searches[name], self._splits[name].holdout
        done, wanted = search.repeats_of(self._key(search)), range(self._settings.repeats)
        if self._waiting[name] or any(number not in done for number in wanted):
            return
        repeats = [done[number] for number in wanted]
        predicted = np.array([repeat["predicted"] for repeat in repeats])
        baselines = [b for b in self._baselines[name] if b in search.baselines]
        notes = list(repeats[0].get("notes", ()))
        choice = search.choice(self._ensemble)
        if (n_members := len(choice["members"])) < self._n_asked:
            notes.append(
                f"The ensemble has {n_members} of the {self._n_asked} members asked for, since no "
                "more candidates ran every fold."
            )
        for note in notes:
            self._warn(f"{name}: {note}")
        result: Record = {
            "search": name,
            "key": self._key(search),
            "ensemble": self._ensemble,
            **{key: choice[key] for key in ("members", "weighting") if key in choice},
            "row": self._row(search, repeats, baselines),
            "notes": notes,
            "baselines": baselines,
            "subjects": columns.by_subject(
                holdout.labels, holdout.subjects, predicted, search.metric
            ),
            "confusion": confusion(holdout.labels, predicted, len(holdout.classes)).tolist(),
            "trials": {
                "file": holdout.files.tolist(),
                "trial": holdout.numbers.tolist(),
                "subject": holdout.subjects.tolist(),
                "true": holdout.labels.tolist(),
            },
            "curves": [repeat["curve"] for repeat in repeats if repeat["curve"]],
            "filters": repeats[0].get("filters"),
            "electrodes": repeats[0].get("electrodes"),
        }
        if search.last_result != {"kind": "result", **result}:
            self._run.record("result", **result)

    def _row(self, search: SearchHistory, repeats: list[Record], baselines: list[str]) -> Record:
        split, grouped = self._splits[search.name], self._grouped[search.name]
        holdout, metric, choice = split.holdout, search.metric, search.choice(self._ensemble)
        winner = search.ranking[0]
        predicted, probabilities = (np.array([r[k] for r in repeats]) for k in ("predicted", "p"))
        row = columns.of_decoder(grouped, predicted, metric, holdout.classes, holdout.duration)
        row |= columns.of_probabilities(holdout.labels, probabilities)
        row |= {
            "cv_accuracy": winner.mean("accuracy"),
            "cv_score": winner.mean(metric),
            "holdout": split.holdout_kind,
            "ensemble": len(choice["members"]),
            "transfer": bool(split.plan.others),
            "uses_holdout_signal": split.plan.normalisation == "session",
        }
        if "cv_score" in choice:
            row["optimistic_ensemble_cv_score"] = choice["cv_score"]
        row["baseline"] = baseline = _best_baseline(search, baselines)
        theirs = search.baseline_row(baseline) if baseline else {}
        for key in ("cv_accuracy", "accuracy", "cv_score"):
            row[f"baseline_{key}"] = theirs.get(key)
        answers = search.baselines[baseline]["predicted"] if baseline else None
        row |= columns.over_baseline(grouped, predicted, answers, metric)
        if self._adapt:
            adapted = np.array([repeat["adapted_predicted"] for repeat in repeats])
            scores = columns.held_out(grouped, adapted, metric)
            row["adaptation"] = str(self._adapt)
            row |= {f"adapted_{name}": value for name, value in scores.items()}
        return row


def _best_baseline(search: SearchHistory, names: list[str]) -> str | None:
    """The baseline to beat is chosen as the winner was: by cross-validation."""
    rows = {name: search.baseline_row(name) for name in names}
    # An earlier release kept only a baseline's accuracy.
    key = "cv_accuracy" if any(row["cv_score"] is None for row in rows.values()) else "cv_score"
    return max(rows, key=lambda name: rows[name][key], default=None)
