"""Small simulated studies, and two ways to run them: in this process, and as the command."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import scipy.io
import yaml

from hpo import pipeline
from hpo.api import open_study
from hpo.cluster.request import Request
from hpo.data.trials import Trials
from hpo.runs.folder import RunFolder, is_run
from hpo.runs.history import SearchHistory
from hpo.runs.journal import read_journal
from hpo.runs.records import FoldRecord, ScoringFacts

SFREQ = 50
SPACE = {
    "model": "log_power",
    "parameters": {
        "learning_rate": {"range": [1e-4, 1e-1], "log": True, "default": 0.03},
        "step_size": {"choice": [0.25, 0.5]},
        "window_size": 30,
        "filters": 4,
        "kernel_size": 7,
        "n_steps": 30,
    },
}


def planted(n_trials=40, *, effect=1.5, seed=0, n_times=60):
    """Noise, with a 10 Hz rhythm on the channel that the label names."""
    rng = np.random.default_rng(seed)
    labels = rng.permutation(np.arange(n_trials) % 2)
    signals = rng.standard_normal((n_trials, 3, n_times))
    phases = rng.uniform(0, 2 * np.pi, (n_trials, 1))
    rhythm = np.sin(2 * np.pi * 10 * np.arange(n_times) / SFREQ + phases)
    signals[np.arange(n_trials), labels] += effect * rhythm
    return Trials.from_arrays(10 * signals, labels, sfreq=SFREQ)


def unequal(*sizes, **settings):
    """`planted`, with this many trials of each class."""
    trials = planted(2 * max(sizes), **settings)
    kept = [np.flatnonzero(trials.labels == label)[:size] for label, size in enumerate(sizes)]
    return trials[np.random.default_rng(0).permutation(np.concatenate(kept))]


def write_session(path, trials):
    scipy.io.savemat(path, {"data": trials.signals.T, "label": trials.labels + 1})


def write_study(folder, subjects=("A",), *, effect=1.5, search=None, **sections):
    """Two training sessions and a holdout for each subject. Existing recordings are kept."""
    folder.mkdir(exist_ok=True)
    for subject in subjects:
        for number, session in enumerate(("t1", "t2", "h")):
            if not (path := folder / f"{subject}-{session}.mat").exists():
                write_session(path, planted(effect=effect, seed=10 * ord(subject[-1]) + number))
    study = {
        "data": {
            "subjects": {s: {"train": f"{s}-t*.mat", "holdout": f"{s}-h.mat"} for s in subjects},
            "classes": {"left": 1, "right": 2},
            "sfreq": SFREQ,
            "channels": ["C3", "C4", "Cz"],
        },
        "search": {"space": SPACE, "candidates": 4, "folds": 4} | (search or {}),
        "validation": {"repeats": 2, "baselines": ["tangent_space"]},
    }
    path = folder / "study.yaml"
    path.write_text(yaml.safe_dump(study | sections, sort_keys=False))
    return path


class Notes(list):
    note = list.append

    def progress(self, run, n_workers):
        pass


def run_here(study, out, stages=("search", "validate"), notes=None):
    """The pipeline, with this process as its one worker."""
    settings, out, folders = open_study(study, out, allow_code=True)
    observer = Notes() if notes is None else notes
    pipeline.execute(pipeline.load(settings, folders), out, Request(workers=0), observer, stages)
    return RunFolder(out)


def launch(*arguments, cwd, env=None):
    return subprocess.Popen(
        [sys.executable, "-m", "hpo", *map(str, arguments)],
        cwd=cwd,
        env=os.environ | (env or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, timeout=400):
    try:
        out, err = process.communicate(timeout=timeout)
    finally:
        process.kill()
    return subprocess.CompletedProcess(process.args, process.returncode, out, err)


def hpo(*arguments, cwd, env=None):
    return finish(launch(*arguments, cwd=cwd, env=env))


def wait_for(condition, process=None, timeout=300):
    deadline = time.monotonic() + timeout
    while not condition():
        if process is not None and process.poll() is not None:
            raise AssertionError(f"the command ended early: {process.communicate()}")
        if time.monotonic() > deadline:
            if process is not None:
                process.kill()
            raise AssertionError("waited in vain")
        time.sleep(0.05)


def records(out, kind):
    found = read_journal(Path(out, "journal.jsonl")) if is_run(out) else []
    return [record for record in found if record["kind"] == kind]


def made_up_fold(**fields):
    """A fold's record, with zeros for the figures that are not given."""
    zeros = dict.fromkeys(("accuracy", "balanced_accuracy", "kappa", "loss", "seconds"), 0.0)
    return FoldRecord(search="A", draw=0, fold=0, n_parameters=None, **(zeros | fields))


def made_up_search(objective, candidates=(), name="A", **facts):
    """A search that knows only how it scores."""
    scoring = ScoringFacts(objective=objective, metric="accuracy", **facts)
    return SearchHistory(name, name, 100, scoring, list(candidates))


# The least that a search of format 1 says of its trials.
FORMAT_1_FACTS = {
    "n_trials": 20,
    "n_subjects": 1,
    "n_folds": 10,
    "n_holdout": 8,
    "holdout": "session",
    "classes": ["left", "right"],
    "ch_names": ["C3", "Cz", "C4"],
    "sfreq": 100.0,
    "n_times": 100,
    "tmin": 0.0,
    "files": ["a.mat"],
    "holdout_files": ["b.mat"],
    "seen": {},
    "warm_starts": [],
}


def write_line(run, kind, **fields):
    """Add a line to a run's journal as format 1 had it, which takes the fewest fields to make up.

    The open run follows the search. To see the results of validation, read the folder anew.
    """
    line = {"kind": kind, **fields}
    with (run.path / "journal.jsonl").open("a", encoding="utf-8") as journal:
        print(json.dumps(line), file=journal)
    if kind in ("search", "draw", "fold", "end"):
        run.replay([line])


def alive(processes):
    def runs(process):
        try:
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if runs(process)]
