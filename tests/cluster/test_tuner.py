"""`hpo.tune_callback` with trials that the test steps itself, and `--tuner` on a real Ray."""

import pickle
from contextlib import contextmanager
from types import SimpleNamespace

import pytest

import hpo
from hpo.cluster.request import Request
from hpo.models.interface import Shape
from hpo.runs.folder import RunFolder
from hpo.runs.history import Candidate
from hpo.search.drawing import Proposer
from hpo.search.tune_sampler import tune_sampler
from hpo.search.tuner import Room
from hpo.study import load_study
from tests import support
from tests.support import made_up_fold, run_here, write_study

pytestmark = pytest.mark.slow

SPACE = {
    "model": "tangent_space",
    "parameters": {"penalty": {"range": [0.1, 5.0]}, "band_low": [4, 7], "band_high": 20},
}


def study_in(folder, subjects=("A",), **search):
    return write_study(folder, subjects, effect=0.4, search={"space": SPACE} | search)


class Trial:
    """A trial of the trainable, stepped in this process as a Tuner would step it."""

    def __init__(self, callback, trainable, name, **config):
        self.callback, self.trial_id, self.config = callback, name, config
        self.pickled_error_file, self.get_trainable_cls = None, lambda: trainable
        self.actor = object.__new__(trainable)  # the constructor makes a folder in the user's home
        self.actor.setup(config)

    def step(self, n_steps=1):
        for _ in range(n_steps):
            result = self.actor.step()
            self.callback.on_trial_result(0, [], self, result)
            self.callback.on_step_end(0, [])
        return result

    def run(self, n_steps=4):
        result = self.step(n_steps)
        self.callback.on_trial_complete(0, [], self)
        return result


@contextmanager
def tuner(study, out, search="A100", trainable=None):
    callback = pickle.loads(pickle.dumps(hpo.tune_callback(study, search, out)))
    trainable = trainable or hpo.trainable(study, search)
    callback.setup()
    try:
        yield lambda name, **config: Trial(callback, trainable, name, **config)
    finally:
        callback.on_experiment_end([])


def candidates(out, search="A100"):
    return RunFolder(out).searches[search].candidates


def test_a_tuners_trials_are_validated_and_reported_as_a_searchs_are(tmp_path):
    study, out = study_in(tmp_path, "AB", candidates=1), tmp_path / "out"
    with tuner(study, out) as trial:
        trial("defaults").run()
    by_pool = run_here(study, tmp_path / "pool").table("validation").iloc[[0]]
    run = run_here(out, out, ["validate"])
    assert run.table("validation").equals(by_pool)

    with tuner(study, out, "B100") as trial:
        trial("stopped", penalty=2.0).run(2)
        trial("beyond", penalty=50.0, band_low=5, skip=0.1).run()
        trial("impossible", band_low=30).run(1)
    table = run_here(out, out, ["validate", "report"]).table("candidates").set_index("search")
    assert list(table.loc["B100"].status) == ["pruned", "complete"]
    assert list(table.loc["B100"].iloc[1][["penalty", "band_low", "skip"]]) == [50, 5, 0.1]
    assert table.loc["B100"].score.is_monotonic_increasing
    assert "proposed by a Ray Tune Tuner" in run.report_path.read_text(encoding="utf-8")

    for sampler in ("optuna", "hyperopt"):  # which must cope with the values beyond the space
        settings = load_study(study_in(tmp_path, "AB", sampler=sampler)).search
        history = 6 * candidates(out, "B100")
        assert Proposer(settings, "B100", Shape(3, 60, 2, 50.0, 0.0)).propose(history, [])


@pytest.mark.parametrize("other", ["subject", "seed", "folds", "signals", "preprocess", "class"])
def test_a_trainable_of_anything_else_is_refused(tmp_path, other):
    study, out, search = study_in(tmp_path, "AB"), tmp_path / "out", "A100"
    changes = {"seed": {"seed": 5}, "folds": {"folds": 3}}.get(other, {})
    sections = {"preprocess": {"band": [1, 20]}} if other == "preprocess" else {}
    effect = 1.5 if other == "signals" else 0.4
    elsewhere = write_study(
        tmp_path / "other", "AB", effect=effect, search={"space": SPACE} | changes, **sections
    )
    trainable = hpo.trainable(elsewhere, "B100" if other == "subject" else search)
    if other == "class":
        trainable = type("Made", (), {"setup": lambda *_: None, "step": lambda _: {"score": 1}})
    with tuner(study, out, search, trainable) as trial, pytest.raises(hpo.InputError, match="Give"):
        trial("foreign").step()
    assert not candidates(out) and RunFolder(out).state == "failed"


def test_a_trial_whose_values_change_takes_no_fold_of_the_old_ones(tmp_path):
    study, out = study_in(tmp_path), tmp_path / "out"
    with tuner(study, tmp_path / "alone") as trial:
        expected = trial("alone", penalty=4.0, band_low=7).run()
    with tuner(study, out) as trial:
        leader, changed = trial("leader", penalty=0.1), trial("changed", penalty=1.0)
        leader.step(2)
        changed.step(2)
        # As population-based training does it.
        changed.actor.reset_config({"penalty": 4.0, "band_low": 7})
        changed.actor.load_checkpoint(leader.actor.save_checkpoint(""))
        assert changed.step()["folds"] == 1
        assert changed.run(3) == expected
        clone = trial("clone", penalty=0.1)
        clone.actor.load_checkpoint(leader.actor.save_checkpoint(""))
        assert clone.run(2)["done"] and leader.run(2)["done"]
    recorded = [(c.values["penalty"], c.status, len(c.folds)) for c in candidates(out)]
    assert recorded == [(0.1, "complete", 4), (1.0, "pruned", 2), (4.0, "complete", 4)]
    assert candidates(out)[2].score("accuracy") == pytest.approx(expected["score"])


def test_failed_trials_and_a_second_tuner(tmp_path):
    study, out = study_in(tmp_path), tmp_path / "out"
    with tuner(study, out) as trial:
        for failing in (trial("at once", penalty=1.0), trial("later", penalty=2.0)):
            if failing.trial_id == "later":
                failing.step(3)
            failing.callback.on_trial_error(0, [], failing)
        with pytest.raises(hpo.InputError, match="Another hpo command"):
            hpo.tune_callback(study, "A100", out).setup()
    assert [c.status for c in candidates(out)] == ["failed", "failed"]
    assert RunFolder(out).searches["A100"].winner is None
    with tuner(study, out) as trial:
        trial("again", penalty=2.0).run()
        trial("twice", penalty=2.0).run()
    assert [(c.status, len(c.folds)) for c in candidates(out)] == [("failed", 0), ("complete", 4)]
    with pytest.raises(hpo.InputError, match=r"search\.seed was 0"):
        hpo.tune_callback(study_in(tmp_path, seed=1), "A100", out).setup()


@pytest.mark.parametrize("sampler", ["optuna", "hyperopt"])
def test_tunes_searchers_learn_from_a_history_that_they_did_not_draw(tmp_path, sampler):
    settings = load_study(study_in(tmp_path, sampler=sampler)).search
    shape, history = Shape(3, 60, 2, 50.0, 0.0), []
    for draw in range(36):
        if draw % 12 == 0:  # a new command
            proposer = Proposer(settings, "A100", shape, tune_sampler)
        values, _ = proposer.propose(history, [])
        fold = made_up_fold(accuracy=1 - abs(values["penalty"] - 4) / 5)
        history.append(Candidate(draw, values, draw, "complete", folds=[fold]))
    distances = sorted(abs(candidate.values["penalty"] - 4) for candidate in history[24:])
    assert distances[6] < 1  # the median of random draws is 1.45


@pytest.mark.parametrize(
    ("nodes", "workers", "expected"),
    [
        ([(16, 4)], 4, (4, 1)),
        ([(16, 4)], 8, (8, 0.5)),
        ([(16, 4)], None, (16, 0.25)),
        ([(16, 2), (2, 2), (64, 0)], None, (8, 0.3333)),
        ([(8, 0)], None, (8, 0)),
    ],
)
def test_trials_ask_for_a_share_that_spreads_them_over_the_gpus(nodes, workers, expected):
    def node(cores, gpus):
        return SimpleNamespace(
            max_workers=cores, n_gpus=gpus, max_networks=lambda: min(cores, 4 * gpus)
        )

    room = Room.of([node(*sizes) for sizes in nodes], Request(workers), is_network=True)
    assert (room.n_workers, room.gpu_share) == expected


def test_what_no_tuner_can_do_is_refused_before_a_folder_is_made(tmp_path):
    with pytest.raises(hpo.InputError, match="--tuner"):
        hpo.run(study_in(tmp_path), out=tmp_path / "out", workers=0, tuner=True)
    with pytest.raises(hpo.InputError, match="no search 'A10'"):
        hpo.tune_callback(study_in(tmp_path), "A10", tmp_path / "out")
    with pytest.raises(hpo.InputError, match="space of one model"):
        hpo.run(study_in(tmp_path, space="auto"), out=tmp_path / "out", tuner=True)
    assert not (tmp_path / "out").exists()


def test_a_tuner_that_is_killed_continues_with_the_flag_or_without(tmp_path):
    out = tmp_path / "out"
    run_here(study_in(tmp_path, "AB", candidates=9), out, ["search"])
    command = ("search", study_in(tmp_path, "AB", candidates=999), "--out", out, "--workers", 1)
    process = support.launch(*command, "--tuner", cwd=tmp_path)
    support.wait_for(lambda: len(support.records(out, "fold")) > 2 * 4 * 12, process)
    process.kill()
    support.finish(process)
    assert [folder.name for folder in (out / "tune").iterdir()] == ["A100-to-B100"]
    before = {name: candidates(out, name) for name in ("A100", "B100")}
    study = study_in(tmp_path, "AB", candidates=max(map(len, before.values())) + 1)
    for name, after in run_here(study, out).searches.items():
        assert before[name][11].origin == "tpe"  # so the one worker has served both searches
        assert all(
            a.values == b.values for a, b in zip(after.candidates, before[name], strict=False)
        )
        assert {len(candidate.folds) for candidate in after.candidates} == {4} and after.result
