"""Search a study's space with your own Tuner: python examples/tuner.py study.yaml S01-100 [N]"""

import os
import sys
import tempfile
from pathlib import Path

import hpo

# Keep Ray on loopback, and from asking cloud metadata addresses where it runs.
home = tempfile.TemporaryDirectory()
Path(home.name, "ray_bootstrap_config.yaml").write_text("{}")
os.environ.update(HOME=home.name, RAY_USAGE_STATS_ENABLED="0")
os.environ.update(RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0")

import ray  # noqa: E402
from ray import tune  # noqa: E402
from ray.tune.schedulers import ASHAScheduler  # noqa: E402
from ray.tune.search.optuna import OptunaSearch  # noqa: E402

study, search, n_candidates = [*sys.argv[1:], "20"][:3]
trainable, space = hpo.trainable(study, search), hpo.param_space(study)
ray.init(address="local", include_dashboard=False)
how = tune.TuneConfig(
    metric="score",
    mode="max",
    search_alg=OptunaSearch(seed=0),
    scheduler=ASHAScheduler(grace_period=2),  # it counts folds
    num_samples=int(n_candidates),
    reuse_actors=True,  # so that TensorFlow is imported once for each core
)
where = tune.RunConfig(
    storage_path=str(Path("results", "tuner").absolute()),  # for Tune's own logs
    callbacks=[hpo.tune_callback(study, search, "results/tuned")],
    verbose=0,
)
results = tune.Tuner(trainable, param_space=space, tune_config=how, run_config=where).fit()
best = results.get_best_result().metrics
print(f"Best: {best['score']:.3f} over {best['folds']} folds, with {best['values']}")
print("To score it on the holdout: hpo validate results/tuned")
