"""A results folder, a data root and a service over them, whose runs are stand-ins."""

import json
import shutil
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import mne
import numpy as np
from fastapi.testclient import TestClient

from hpo.runs.writer import open_run
from hpo.service.app import create_app
from hpo.service.dependencies import Service
from hpo.service.queue import Queue
from hpo.study import load_study
from tests.support import FORMAT_1_FACTS, write_line

TOKEN = "a-token-for-tests"
STUDY = """\
data:
  subjects:
    S01: {train: day1.npz, holdout: day2.npz}
search: {candidates: 4}
"""
REPORT = """<!doctype html><h1>Report</h1><p id="reach"></p><script>
try { reach.textContent = sessionStorage.getItem("token") } catch { reach.textContent = "walled" }
</script>"""
SCORES = [("complete", 0.6), ("pruned", 0.9), ("complete", 0.8), ("complete", 0.7)]
CHROMIUM_FLAGS = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


def until(condition, seconds=60):
    for _ in range(seconds * 50):
        if result := condition():
            return result
        time.sleep(0.02)
    raise AssertionError("it never happened")


def add_candidate(run, draw, status, accuracy, search="S01-100"):
    scores = dict.fromkeys(("accuracy", "balanced_accuracy", "kappa"), accuracy)
    named = {"search": search, "draw": draw}
    write_line(run, "draw", **named, values={"model": "deep_convnet", "kernel_size": 3})
    write_line(
        run, "fold", **named, fold=0, **scores, loss=1 - accuracy, seconds=1, n_parameters=10
    )
    write_line(
        run, "end", **named, status=status, estimate=accuracy if status == "pruned" else None
    )


def write_recording(path, seed, onsets=range(2, 62, 3), seconds=64):
    """Simulated noise at 100 Hz, with cues that take turns between the codes 1 and 2."""
    path.parent.mkdir(parents=True, exist_ok=True)
    signals = np.random.default_rng(seed).normal(0, 1e-5, (3, 100 * seconds))
    raw = mne.io.RawArray(signals, mne.create_info(["C3", "Cz", "C4"], 100, "eeg"), verbose=False)
    codes = [str(1 + n % 2) for n in range(len(onsets))]
    raw.set_annotations(mne.Annotations(list(onsets), 0, codes)).save(path, verbose=False)
    return path


class Lab:
    def __init__(self, folder):
        self.data, self.results, self.orders = (folder / n for n in ("data", "results", "orders"))
        for path in (self.data, self.results, self.orders):
            path.mkdir()
        for seed in (1, 2):
            signals = np.random.default_rng(seed).normal(size=(20, 3, 100))
            np.savez(self.data / f"day{seed}.npz", X=signals, y=np.arange(20) % 2, sfreq=100)
        self.command = [sys.executable, Path(__file__).with_name("stand_in.py"), self.orders]
        (self.orders / "starts").touch()
        self.finished_run("finished", self.orders)

    def app(self, hosts=()):
        queue = Queue(self.results, ["--data-root", str(self.data)], self.command)
        return create_app(Service(queue, self.data, TOKEN), hosts)

    def client(self, hosts=()):
        headers = {"Authorization": f"Bearer {TOKEN}"}
        return TestClient(self.app(hosts), base_url="http://127.0.0.1:8765", headers=headers)

    @contextmanager
    def writing(self, name, parent=None, **search):
        """A run with one search, held as a command would hold it."""
        data = {"subjects": {"S01": {"train": "day1.npz", "holdout": "day2.npz"}}}
        study = load_study({"data": data, "search": {"candidates": 4, **search}})
        with open_run((parent or self.results) / name, study, {}, []) as run:
            facts = FORMAT_1_FACTS | {"n_folds": 1}
            write_line(run, "search", search="S01-100", subject="S01", fraction=100, facts=facts)
            yield run

    def finished_run(self, name, parent=None, **search):
        with self.writing(name, parent, **search) as run:
            for draw, (status, accuracy) in enumerate(SCORES):
                add_candidate(run, draw, status, accuracy)
            true, said = [0, 1] * 4, [1, 0] + [0, 1] * 3
            p = np.eye(2)[said].tolist()
            write_line(run, "repeat", search="S01-100", key="k", repeat=0, predicted=said, p=p)
            trials = {"file": ["day2.npz"] * 8, "trial": list(range(8)), "true": true}
            result = {"members": [2], "ensemble": 1, "key": "k", "trials": trials}
            result["row"] = {"repeats": 1, "cv_accuracy": 0.8, "baseline": None}
            result["row"] |= {"holdout": "session", "transfer": False, "uses_holdout_signal": False}
            result |= {"curves": [], "filters": None, "electrodes": None}
            write_line(run, "result", search="S01-100", confusion=[[3, 1], [1, 3]], **result)
            run.enter_stage("finished")
        run.report_path.write_text(REPORT)
        for path in (run.figures_path / "progress.png", run.model_path("S01-100")):
            path.parent.mkdir()
            path.write_bytes(b"content")
        (run.path / ".lock").unlink(missing_ok=True)
        return run.path

    def order(self, run, ending):
        """Have this run's stand-in "finish", "interrupt", "die", or refuse with this message."""
        (self.orders / "next").write_text(ending)
        shutil.move(self.orders / "next", self.orders / run)

    def starts(self):
        return [json.loads(line) for line in (self.orders / "starts").read_text().splitlines()]

    def started(self, count):
        """The latest start, once there have been this many."""
        return until(lambda: self.starts()[count - 1 :])[0]


def submit(client, name=None, study=STUDY):
    return client.post("/api/runs", params={} if name is None else {"name": name}, content=study)


def reach(client, name, state):
    """The run, once it is in this state."""
    return until(lambda: (run := client.get(f"/api/runs/{name}").json())["state"] == state and run)
