"""What `--dry-run` counts, with a clock on which each step of a network takes a second."""

import numpy as np
import pytest

from hpo import pipeline
from hpo.cli.dry_run import stage_seconds
from hpo.models.interface import Cost
from hpo.models.networks.model import NetworkModel
from hpo.study import load_study
from tests.support import planted, write_session, write_study

N_STEPS = 10


@pytest.fixture(autouse=True)
def one_second_a_step(monkeypatch):
    def time_fit(model, *_):
        return Cost(lambda _: 0.0, lambda _: model.config.recipe.n_steps)

    monkeypatch.setattr(NetworkModel, "time_fit", time_fit)


def validating(folder, *, validates=True, **validation):
    path = write_study(folder, search={"fixed": {"n_steps": N_STEPS}}, validation=validation)
    study = load_study(path)
    plans = [split.plan for split in pipeline.load(study, []).splits]
    ((_, seconds),) = stage_seconds(study, plans, validates=validates)
    return seconds


def test_each_repeat_counts_the_final_training_and_the_default_candidate(tmp_path):
    assert validating(tmp_path, repeats=3, ensemble=2) == 3 * (2 * N_STEPS + N_STEPS)
    longer = {"repeats": 3, "ensemble": 2, "training": {"n_steps": 500}}
    assert validating(tmp_path, **longer) == 3 * (2 * 500 + N_STEPS)
    assert validating(tmp_path, validates=False, **longer) == 0


def test_a_final_training_that_has_no_effect_takes_no_time(tmp_path):
    for seed, session in enumerate(("t1", "t2", "h")):
        trials = planted(effect=1.5, seed=seed)
        dropped = np.flatnonzero(trials.labels == 1)[::2]
        write_session(tmp_path / f"A-{session}.mat", trials[np.delete(np.arange(40), dropped)])
    assert validating(tmp_path, repeats=1, training={"n_steps": 500}) == 2 * N_STEPS
