import json
from wsgiref.util import setup_testing_defaults

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.storages.journal import JournalFileBackend, JournalStorage
from optuna.trial import TrialState
from typer.testing import CliRunner

from hpo.cli import app
from hpo.runs import files
from hpo.runs.history import Candidate
from hpo.search.optuna_view import distribution, frozen_trial
from hpo.study.parameter import Parameter
from hpo.study.space import Space
from tests.report.simulated import simulate_run
from tests.support import made_up_fold

VARIANTS = {
    "parameters": {
        "optimizer": ["adam", "sgd"],
        "momentum": [0.0, 0.9],
        "learning_rate": [
            {"range": [1e-4, 1e-2], "log": True, "when": {"optimizer": "adam"}},
            {"choice": [0.01, 0.001], "when": {"optimizer": "sgd"}},
        ],
    }
}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([None, 4, "a"], CategoricalDistribution([None, 4, "a"])),
        ({"range": [10, 50], "step": 10}, IntDistribution(10, 50, step=10)),
        ({"range": [8, 64], "log": True}, IntDistribution(8, 64, log=True)),
        ({"range": [0.2, 0.75], "step": 0.05}, FloatDistribution(0.2, 0.75, step=0.05)),
        ({"range": [1e-5, 1e-2], "log": True}, FloatDistribution(1e-5, 1e-2, log=True)),
    ],
)
def test_distributions(given, expected):
    assert distribution(Parameter.model_validate(given)) == expected


@pytest.mark.parametrize(
    ("status", "estimate", "state", "value"),
    [
        ("complete", None, TrialState.COMPLETE, -0.25),
        ("pruned", -0.75, TrialState.PRUNED, -0.75),
        ("failed", None, TrialState.FAIL, None),
        ("running", None, TrialState.RUNNING, None),
    ],
)
def test_a_candidate_becomes_a_trial(status, estimate, state, value):
    space = Space.model_validate(VARIANTS)
    values = space.nearest({"optimizer": "sgd"}, {"momentum": 0.5})
    candidate = Candidate(
        3, values, status=status, folds=[made_up_fold(loss=0.25)], estimate=estimate
    )
    trial = frozen_trial(space, {"momentum": 0.5}, candidate, "loss")
    assert (trial.number, trial.state, trial.value) == (3, state, value)
    assert trial.params == {"optimizer": "sgd", "learning_rate#2": 0.01}


def test_an_exported_run_opens_in_optuna(tmp_path):
    search = simulate_run(tmp_path, failing=0.2, validated=False).searches["A100"]
    done = CliRunner().invoke(app, ["export", str(tmp_path)])
    assert f"optuna-dashboard {tmp_path / files.OPTUNA}" in done.output
    storage = JournalStorage(JournalFileBackend(str(tmp_path / files.OPTUNA)))
    study = optuna.load_study(study_name="A100", storage=storage)
    assert [t.value for t in study.trials] == [c.score("accuracy") for c in search.finished]
    assert study.best_trial.number == search.winner.number


def test_the_report_leaves_a_file_that_the_dashboard_serves(reported):
    dashboard = pytest.importorskip("optuna_dashboard").wsgi(str(reported.path / files.OPTUNA))

    def get(path):
        request = {"PATH_INFO": path}
        setup_testing_defaults(request)
        return json.loads(b"".join(dashboard(request, lambda *_: None)))

    studies = get("/api/studies")["study_summaries"]
    assert [study["study_name"] for study in studies] == list(reported.searches)
    assert len(get("/api/studies/0")["trials"]) == 20
