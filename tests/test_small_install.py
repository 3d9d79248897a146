"""The small install, in the environment of its own that `make test` builds."""

import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml

import hpo
from tests.data.recordings import eeg, write_fif
from tests.self_paced import lab
from tests.support import run_here, write_study

ROOT = Path(__file__).parents[1]
SMALL = ROOT / ".venv-small"
FIXTURES = ROOT / "tests" / "fixtures"
LEFT_OUT = ("tensorflow", "keras", "ray", "optuna", "hyperopt", "fastapi", "uvicorn")
WITHOUT_NETWORK = "search: {space: {include: auto, models: {eegnet: {share: 0}}}}"
INSTALL = "`pip install -c constraints.txt .`"

# Runs each line of its input as a command, in one process, since starting one costs most.
COMMANDS = """
import sys
from hpo.cli import main
for line in sys.stdin:
    sys.argv[1:] = line.split()
    try:
        main()
    except SystemExit as end:
        print(f"exit {end.code}", flush=True)
"""
FIRST_DECISION = """
import sys, numpy as np, hpo
decoder = hpo.load_decoder("decoder.hpo")
signal = np.load("signal.npy")
stream = decoder.stream()
stream.push(signal)
print(stream.predict_proba()[0], decoder.predict_proba(signal[None, :, :128])[0, 0], *sys.modules)
"""


def project(folder):
    return tomllib.loads((folder / "pyproject.toml").read_text(encoding="utf-8"))["project"]


def test_it_has_the_libraries_of_the_whole_install_but_those_left_out():
    whole, small = project(ROOT), project(ROOT / "small")
    kept = [name for name in whole["dependencies"] if not name.startswith(LEFT_OUT)]
    assert set(small["dependencies"]) == {*kept, *whole["optional-dependencies"]["live"]}
    assert len(whole["dependencies"]) == len(kept) + len(LEFT_OUT)
    assert small["requires-python"] == whole["requires-python"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Simulated recordings, and `decoder.hpo` from the search that the advice gives."""
    root = tmp_path_factory.mktemp("small")
    for seed, name in enumerate("ab"):
        write_fif(root / f"{name}_raw.fif", eeg(seed))
    study = yaml.safe_load(WITHOUT_NETWORK) | {
        "data": {
            "subjects": {"S": {"train": "a_raw.fif", "holdout": "b_raw.fif"}},
            "classes": {"left": 1, "right": 2},
            "trial": [0, 1],
        },
        "preprocess": {"causal": True, "band": [4, 40], "notch": 50, "resample": 100},
        "validation": {"baselines": []},
    }
    study["search"] |= {"candidates": 8, "folds": 2}
    (root / "study.yaml").write_text(yaml.safe_dump(study))
    run = run_here(root / "study.yaml", root / "run")
    (root / "decoder.hpo").write_bytes(run.model_path("S100").read_bytes())
    np.save(root / "signal.npy", eeg(1)[:, :1000])
    return root


def run_python(python, folder, *arguments, lines=()):
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(
        [python, *arguments],
        input="\n".join(lines),
        cwd=folder,
        env=os.environ if python == sys.executable else inherited,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=300,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout


@pytest.fixture(scope="module")
def small_python():
    if not (SMALL / "installed").exists():
        pytest.skip("`make .venv-small/installed` builds the small install")
    return SMALL / "bin" / "python"


def commands(python, folder, *lines):
    """Each command's output and exit status."""
    printed = run_python(python, folder, "-c", COMMANDS, lines=lines)
    said = re.findall(r"(.*?)exit (\d)\n", printed, re.DOTALL)
    assert len(said) == len(lines)
    return [(output, int(status)) for output, status in said]


@pytest.mark.slow
def test_a_first_decision_waits_for_no_slow_import(folder):
    modules = set(run_python(sys.executable, folder, "-c", FIRST_DECISION).split())
    assert "hpo.decoder.stream" in modules
    slow = {"pandas", "sklearn", "mne", "scipy.signal", "scipy.stats", "scipy.optimize", *LEFT_OUT}
    assert not modules & slow


@pytest.mark.slow
def test_it_is_small(small_python):
    """Compiled modules come on top of this, and docs/small-install.md gives the size with them."""
    (packages,) = SMALL.glob("lib/*/site-packages")
    assert (packages / "hpo").is_dir()
    assert not [name for name in LEFT_OUT if (packages / name).exists()]
    files = [path for path in packages.rglob("*") if path.suffix != ".pyc" and path.is_file()]
    source = sum(path.stat().st_size for path in files if path.suffix == ".py")
    # A compiled module is less than twice as large as its source.
    assert sum(path.stat().st_size for path in files) + 2 * source < 700e6


@pytest.mark.slow
def test_it_streams_as_the_whole_install_does(small_python, folder):
    decoder, signal = hpo.load_decoder(folder / "decoder.hpo"), np.load(folder / "signal.npy")
    stream = decoder.stream()
    stream.push(signal)
    expected = [stream.predict_proba()[0], decoder.predict_proba(signal[None, :, :128])[0, 0]]
    printed = run_python(small_python, folder, "-c", FIRST_DECISION).splitlines()[-1].split()
    np.testing.assert_allclose(np.array(printed[:2], float), expected, atol=1e-6)


@pytest.mark.slow
def test_it_predicts_calibrates_and_decodes_live(small_python, folder):
    said = commands(
        small_python,
        folder,
        "predict decoder.hpo b_raw.fif --out predicted.csv",
        "calibrate decoder.hpo b_raw.fif --trials 3 --out today.hpo",
        "live today.hpo --replay b_raw.fif --speed 0",
    )
    assert [status for _, status in said] == [0, 0, 0], said
    validated = pd.read_csv(folder / "run" / "predictions.csv")
    predicted = pd.read_csv(folder / "predicted.csv")
    np.testing.assert_allclose(predicted.p_left, validated.p_left, atol=1e-5)
    assert "calibrated on 6 trials" in hpo.load_decoder(folder / "today.hpo").about
    assert "Publishing the probabilities" in said[2][0]
    assert f"of {len(validated)} matched the cue" in said[2][0]


@pytest.mark.slow
def test_it_sends_commands(small_python, tmp_path):
    for day in (1, 2):
        lab.save(tmp_path / f"day{day}_raw.fif", *lab.cued(day))
    study = lab.study(tmp_path, {"train": "day1_raw.fif", "holdout": "day2_raw.fif"})
    validated = run_here(study, tmp_path / "run").table("commands")
    decoder = "run/models/S100.hpo"
    said = commands(
        small_python,
        tmp_path,
        f"predict {decoder} day2_raw.fif --out commands.csv",
        f"calibrate {decoder} day2_raw.fif --out today.hpo",
        f"live {decoder} --replay day2_raw.fif --speed 0",
    )
    assert [status for _, status in said] == [0, 0, 0], said
    assert pd.read_csv(tmp_path / "commands.csv").time.tolist() == validated.time.tolist()
    assert len(validated) > 3 and f"{len(validated)} commands." in said[2][0]
    example = ROOT / "examples" / "menu.py", "today.hpo", "--replay", "day2_raw.fif", "--speed", "0"
    assert "You chose" in run_python(small_python, tmp_path, *example)


@pytest.mark.slow
def test_it_runs_a_users_own_classifier(small_python, tmp_path):
    (tmp_path / "own_guess.py").write_text(
        "from sklearn.dummy import DummyClassifier\ndef model(): return DummyClassifier()\n"
    )
    search = {"space": {"parameters": {}}, "model": "own_guess:model", "candidates": 1, "folds": 2}
    study = write_study(tmp_path, search=search, validation={"repeats": 1, "baselines": []})
    run_here(study, tmp_path / "run")
    line = "predict run/models/A100.hpo A-h.mat --out predicted.csv --allow-code"
    ((output, status),) = commands(small_python, tmp_path, line)
    assert status == 0 and "Wrote 40 predictions" in output, output


@pytest.mark.slow
def test_the_rest_says_what_to_install(small_python, folder):
    networks = ["format-1/run/models/A100.keras", "format-2/run/models/A100.hpo"]
    for name in networks:
        (folder / Path(name).name).write_bytes((FIXTURES / name).read_bytes())
    needs = {
        "predict A100.keras b_raw.fif": "A100.keras has a network, and so needs TensorFlow",
        "live A100.hpo --replay b_raw.fif": "A100.hpo has a network, and so needs TensorFlow",
        "run study.yaml --out new": "Optuna",
        "validate run --workers 0": "Optuna",
        "report run": "Optuna",
        "export run": "Optuna",
        "doctor": "TensorFlow",
        "serve": "Uvicorn",
    }
    said = commands(small_python, folder, *needs)
    for (output, status), needed in zip(said, needs.values(), strict=True):
        assert status == 2 and needed in output and INSTALL in output, output
        assert (WITHOUT_NETWORK in output) == ("has a network" in needed)
    assert not (folder / "new").exists()
