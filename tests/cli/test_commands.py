"""The command as a user runs it, on a real Ray of its own."""

import io
import ipaddress
import subprocess
import sys
from contextlib import suppress

import pandas as pd
import psutil
import pytest

from tests.support import finish, hpo, launch, records, run_here, wait_for, write_study

pytestmark = pytest.mark.slow

CONTRACT = {
    "candidates": "search subject fraction number status learning_rate cv_accuracy cv_std cv_loss "
    "folds n_parameters seconds reason",
    "best_configs": "search subject fraction learning_rate cv_accuracy cv_std",
    "validation": "search subject fraction cv_accuracy accuracy accuracy_std soft_accuracy kappa "
    "ci_low ci_high chance n_trials repeats",
    "predictions": "search repeat file trial true predicted p_left p_right",
}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """A finished `hpo run`, and what could be seen of it while it ran."""
    folder = tmp_path_factory.mktemp("lab")
    (folder / "home").mkdir()
    write_study(folder, effect=0.7, search={"candidates": 12})
    out = folder / "results" / "study"
    process = launch(
        "run", "study.yaml", "--workers", 1, cwd=folder, env={"HOME": str(folder / "home")}
    )
    wait_for(lambda: records(out, "draw"), process)
    driver, addresses = psutil.Process(process.pid), set()
    driver.suspend()
    second = hpo("search", "study.yaml", cwd=folder)
    status = hpo("status", out, cwd=folder)
    driver.resume()
    wait_for(lambda: records(out, "fold"), process)
    for each in [driver, *driver.children(recursive=True)]:
        with suppress(psutil.NoSuchProcess):
            addresses |= {a.ip for c in each.net_connections() for a in (c.laddr, c.raddr) if a}
    seen = {"second": second, "status": status, "addresses": addresses}
    return {"folder": folder, "out": out, "result": finish(process), **seen}


def test_a_run_fills_its_folder_and_says_little(lab):
    result, out = lab["result"], lab["out"]
    assert result.returncode == 0, result.stderr
    for name, columns in CONTRACT.items():
        assert set(columns.split()) <= set(pd.read_csv(out / f"{name}.csv").columns)
    assert (out / "report.html").exists() and (out / "models" / "A100.keras").exists()
    assert list((out / "figures").glob("A100*step_size*.png"))
    assert "time left" in result.stdout and "held out" in result.stdout
    assert "results/study" in result.stdout
    assert "Ray" in (out / "run.log").read_text() and "Ray" not in result.stdout + result.stderr


def test_one_worker_and_one_seed_give_the_same_tables(lab):
    again = run_here(lab["folder"] / "study.yaml", lab["folder"] / "again").path
    for name in CONTRACT:
        first, second = (pd.read_csv(out / f"{name}.csv") for out in (lab["out"], again))
        assert first.drop(columns="seconds", errors="ignore").equals(
            second.drop(columns="seconds", errors="ignore")
        )


def test_a_local_run_stays_on_loopback_and_out_of_home(lab):
    addresses = [ipaddress.ip_address(ip.removeprefix("::ffff:")) for ip in lab["addresses"]]
    assert addresses and all(address.is_loopback for address in addresses), addresses
    assert [path for path in (lab["folder"] / "home").iterdir() if "ray" in path.name] == []


def test_a_second_command_is_refused_and_status_shows_the_first(lab):
    assert lab["second"].returncode == 2 and "Another hpo command" in lab["second"].stderr
    assert "running" in lab["status"].stdout and "/12" in lab["status"].stdout
    assert "finished" in hpo("status", lab["out"], cwd=lab["folder"]).stdout


def test_predict_repeats_validation(lab):
    result = hpo("predict", lab["out"] / "models" / "A100.keras", "A-h.mat", cwd=lab["folder"])
    assert (result.returncode, result.stderr) == (0, "")
    validated = pd.read_csv(lab["out"] / "predictions.csv").query("repeat == 0")
    columns = ["file", "trial", "true", "predicted", "p_left", "p_right"]
    assert pd.read_csv(io.StringIO(result.stdout))[columns].equals(validated[columns])


def test_a_dry_run_estimates_and_writes_nothing(tmp_path):
    write_study(tmp_path, search={"fractions": [50, 100]})
    result = hpo("run", "study.yaml", "--dry-run", cwd=tmp_path)
    rows = [line.split()[:3] for line in result.stdout.splitlines() if line.startswith("A")]
    assert rows == [["A50", "40", "40"], ["A100", "80", "40"]], result.stderr
    assert "(holdout): 'left' (20), 'right' (20); none left out" in result.stdout
    assert "Estimated time" in result.stdout and not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["run", "absent.yaml"], "Cannot read absent.yaml"),
        (["run", "study.yaml", "--workers", "-1"], "at least 1"),
        (["run", "study.yaml", "--workers", "0", "--address", "auto"], "cannot take --address"),
        (["run", "study.yaml", "--gpus-per-worker", "2"], "share of one GPU"),
        (["run", "study.yaml", "--address", "head"], "HOST:PORT"),
        (["serve", "--workers", "0", "--gpus-per-worker", "1"], "cannot take --gpus-per-worker"),
        (["validate", "."], "is not a run"),
        (["predict", "absent.keras", "A-h.mat"], "absent.keras does not exist"),
    ],
)
def test_bad_input_exits_with_2_and_no_traceback(tmp_path, arguments, expected):
    write_study(tmp_path)
    result = hpo(*arguments, cwd=tmp_path)
    assert result.returncode == 2 and expected in result.stderr
    assert len(result.stderr.splitlines()) <= 4


@pytest.mark.parametrize("arguments", [["--help"], ["run", "bad.yaml"]])
def test_help_and_a_bad_study_import_nothing_heavy(tmp_path, arguments):
    (tmp_path / "bad.yaml").write_text("data: {subjects: {A: {train: a}}}\nserch: {}")
    command = [sys.executable, "-X", "importtime", "-m", "hpo", *arguments]
    stderr = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stderr
    imported = {line.rpartition("|")[2].strip() for line in stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"tensorflow", "keras", "ray", "mne", "pandas", "scipy", "numpy"}
