"""`hpo simulate`, `inspect`, `init` and `fetch`."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import numpy as np
import pytest
from typer.testing import CliRunner

from hpo.cli.commands.data import app
from hpo.data.dataset import load_dataset
from hpo.data.fetch import fetch
from hpo.data.simulate import simulate
from hpo.errors import InputError, RunError
from hpo.study import load_study
from tests.data.classifiers import binned_lda, csp_lda
from tests.data.recordings import CODES, cut, eeg, notes, write_fif


def hpo(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def loaded(source):
    study = load_study(source)
    return load_dataset(study.data, study.preprocess)


@pytest.mark.slow
def test_simulated_recordings_are_neither_trivial_nor_hopeless(tmp_path):
    hpo("simulate", tmp_path)
    dataset = loaded(tmp_path / "study.yaml")
    subject = dataset.subjects["B"]
    assert subject.train.signals.shape == (300, 21, 200)
    assert "simulated" in notes(dataset)
    assert 0.7 < csp_lda(subject) < 0.9
    assert 0.65 < binned_lda(subject, 2) < 0.9


@pytest.mark.slow
def test_simulation_follows_its_seed_and_spares_a_real_study(tmp_path):
    studies = [
        simulate(tmp_path / str(n), n_trials=8, seed=seed) for n, seed in enumerate((0, 0, 1))
    ]
    first, same, other = (loaded(study).digests for study in studies)
    assert first == same != other
    studies[0].write_text("data: mine")
    with pytest.raises(InputError, match="was not simulated"):
        simulate(studies[0].parent)


@pytest.mark.slow
def test_the_preset_is_the_thesis_study(tmp_path):
    simulate(tmp_path, subjects="BCEF", n_trials=8)
    given = {"data": {"dataset": "kaya2018", "root": str(tmp_path)}}
    study, subjects = load_study(given), loaded(given).subjects
    small = (10, 15, 25, 50, 75, 100)
    assert study.search.fractions == (25, 50, 75, 100)
    assert {n: s.fractions for n, s in subjects.items()} == {
        "B": None,
        "C": small,
        "E": small,
        "F": None,
    }
    assert "160122" in subjects["E"].holdout.files[0]
    np.testing.assert_allclose(subjects["E"].train.signals.mean(axis=1), 0, atol=1e-4)
    assert load_study(study.model_dump(mode="json")).data == study.data
    chosen = loaded({"data": given["data"] | {"subjects": ["C"]}, "search": {"fractions": 50}})
    assert {n: s.fractions for n, s in chosen.subjects.items()} == {"C": None}


@pytest.mark.slow
def test_inspect_describes_and_plots(folder):
    output = hpo("inspect", folder / "a_raw.fif", "--plot", "--out", folder / "a.png")
    assert all(text in output for text in ("128 Hz", "44.0 s", "µV", "FC5, C3, Cz, C4", "2 × 10"))
    assert (folder / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_init_writes_a_study_that_loads_and_never_overwrites(folder, tmp_path):
    write_fif(folder / "copy_raw.fif", eeg(0))
    (folder / "broken.edf").write_text("?")
    target = tmp_path / "studies" / "mine.yaml"
    output = hpo("init", folder, "--out", target)
    assert "copy_raw.fif: it repeats a_raw.fif" in output
    assert "broken.edf: it cannot be read" in output
    assert output.startswith("Check ") and len(output.splitlines()) <= 14
    (subject,) = loaded(target).subjects.values()
    assert (set(subject.train.files), set(subject.holdout.files)) == ({"a_raw.fif"}, {"b_raw.fif"})
    with pytest.raises(InputError, match="already exists"):
        hpo("init", folder, "--out", target)


@pytest.mark.slow
def test_init_finds_class_folders_and_asks_for_the_rate(tmp_path):
    for index, (trial, code) in enumerate(zip(cut(eeg(0)), CODES, strict=True)):
        own = tmp_path / "data" / ("left", "right")[code - 1]
        own.mkdir(parents=True, exist_ok=True)
        np.save(own / f"{index}.npy", trial)
    assert "sampling rate" in hpo("init", tmp_path / "data", "--out", tmp_path / "a.yaml")
    hpo("init", tmp_path / "data", "--out", tmp_path / "a.yaml", "--sfreq", 128)
    (subject,) = loaded(tmp_path / "a.yaml").subjects.values()
    assert (subject.train.classes, subject.holdout.files[-1]) == (("left", "right"), "left/19.npy")


@pytest.fixture
def server(tmp_path):
    """Answers with each of `server.faults` in turn, and then with a recording."""
    simulate(tmp_path / "served", n_sessions=1, n_trials=4)
    recording = next((tmp_path / "served").glob("*.mat")).read_bytes()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            fault = served.faults.pop(0) if served.faults else None
            body = {"page": b"<html>Busy</html>", "short": recording[:999]}.get(fault, recording)
            served.n_requests += 1
            self.send_response(fault if isinstance(fault, int) else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[:999] if fault == "broken" or isinstance(fault, int) else body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as served:
        served.faults, served.n_requests = [], 0
        served.url = f"http://127.0.0.1:{served.server_port}"
        threading.Thread(target=served.serve_forever, args=(0.01,), daemon=True).start()
        yield served
        served.shutdown()


def test_fetch_retries_and_then_downloads_nothing_twice(server, tmp_path, capsys):
    server.faults += [503, "page", "broken"]
    fetch("kaya2018", tmp_path / "kaya", subjects="A", url=server.url, pause=0, progress=True)
    assert "100%" in capsys.readouterr().err
    assert "already there" in hpo(
        "fetch", "kaya2018", tmp_path / "kaya", "--subjects", "A", "--url", server.url
    )
    assert server.n_requests == 4
    assert list(loaded(tmp_path / "kaya" / "kaya2018.yaml").subjects) == ["A"]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [("page", "web page"), ("short", "MATLAB"), ("broken", "broke"), (404, "404")],
)
def test_a_failed_fetch_keeps_nothing(server, tmp_path, fault, cause):
    server.faults += [fault] * 4
    with pytest.raises(RunError, match=cause):
        fetch("kaya2018", tmp_path / "kaya", subjects="A", url=server.url, pause=0)
    assert not list((tmp_path / "kaya").iterdir())
