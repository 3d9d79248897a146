import base64
import io
import os
import re
import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
from PIL import Image

from hpo.errors import InputError
from hpo.report.analysis.leaderboard import standings
from hpo.report.build import write_report
from hpo.runs import lock
from tests.report.simulated import simulate_run

pytestmark = pytest.mark.slow


def figures(run, pattern="*.png"):
    return {path.name for path in run.figures_path.glob(pattern)}


def test_each_figure_is_a_file_and_in_the_page(reported):
    kinds = "progress importance boxplot-optimizer confusion filters scalp"
    kinds += " boxplot-learning_rate scatter-learning_rate training-loss training-accuracy"
    assert figures(reported, "A100-*") == {f"A100-{kind}.png" for kind in kinds.split()}
    assert figures(reported) >= {
        *("accuracy.png", "accuracy-by-fraction.png", "accuracy-by-fraction-A.png"),
        *("all-importance.png", "all-boxplot-optimizer.png", "hyperparameters.png"),
    }
    page = reported.report_path.read_text(encoding="utf-8")
    assert all(f"<figcaption>{name}<" in page for name in figures(reported))


def test_the_page_keeps_the_stripes_that_tell_searches_apart(reported):
    page = reported.report_path.read_text(encoding="utf-8")
    encoded = re.search(r'base64,([^"]+)"[^>]*alt="Held-out accuracy', page)[1]
    shown, saved = (
        (np.asarray(Image.open(source).convert("L")) < 250).mean()
        for source in (
            io.BytesIO(base64.b64decode(encoded)),
            reported.figures_path / "accuracy.png",
        )
    )
    assert shown == pytest.approx(saved, rel=0.1)


def test_no_figure_is_cut_off(reported):
    for name in figures(reported):
        pixels = np.asarray(Image.open(reported.figures_path / name))
        assert pixels[[0, -1]].min() == pixels[:, [0, -1]].min() == 255, name


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"subjects": ["A"], "fractions": ()}, "This run is unfinished"),
        ({"candidates": 0}, "no winner"),
        ({"failing": 1}, "12 failed: The loss became &lt;NaN&gt;."),
        ({"candidates": 1, "failing": 0, "validated": False}, "scores the winners on the holdout"),
    ],
)
def test_a_run_without_results_says_so(tmp_path, options, words):
    page = write_report(simulate_run(tmp_path, **options)).read_text(encoding="utf-8")
    assert words in page
    assert "How good is it" not in page


@pytest.mark.parametrize("validated", [False, True])
def test_the_leaderboard_has_weights_only_once_there_are_decoders(tmp_path, validated):
    space = {"parameters": {"model": ["deep_convnet", "eegnet"]}}
    options = {"candidates": 4, "failing": 0, "search": {"space": space}}
    run = simulate_run(tmp_path, subjects="AB", validated=validated, **options)
    with mock.patch("hpo.report.page.sections._winner", return_value=[]):
        page = write_report(run).read_text(encoding="utf-8")
    board = page[page.index('id="leaderboard"') :].partition("</section>")[0]
    assert ("Members per decoder" in board) == validated
    if validated:
        assert sum(row.n_members for row in standings(list(run.searches.values()))) == 1
    else:
        assert "no model has a weight yet" in board and "not in it" not in page


def test_a_live_run_is_reported_without_its_lock(tmp_path):
    run = simulate_run(tmp_path, candidates=2, validated=False)
    held = lock.acquire(tmp_path)
    try:
        assert "still going" in write_report(run).read_text(encoding="utf-8")
    finally:
        held.release()


def test_vector_formats_stay_current_and_only_own_figures_are_removed(tmp_path):
    options = {"candidates": 2, "validated": False, "failing": 0}
    write_report(simulate_run(tmp_path / "a", **options), ["pdf", "svg"])
    (tmp_path / "a/figures/mine.png").touch()
    other = simulate_run(tmp_path / "b", subjects=["B"], **options)
    (tmp_path / "a/figures").rename(other.figures_path)
    write_report(other)
    assert not figures(other, "A100*")
    assert "mine.png" in figures(other)
    assert (other.figures_path / "B100-progress.pdf").read_bytes().startswith(b"%PDF")
    assert "B100: progress (simulated)" in (other.figures_path / "B100-progress.svg").read_text()


def test_unknown_channels_get_bars_and_session_scaling_is_marked(tmp_path):
    run = simulate_run(
        tmp_path,
        candidates=1,
        failing=0,
        ch_names=["1", "2"],
        notes=(),
        preprocess={"scale": "session"},
    )
    page = write_report(run).read_text(encoding="utf-8")
    assert "A100-channels.png" in figures(run)
    assert "A100-scalp.png" not in figures(run)
    assert "<strong>80.0%†</strong>" in page
    assert "imulated" not in page


def test_bad_requests_name_the_cure(tmp_path):
    run = simulate_run(tmp_path, candidates=1, failing=0, validated=False)
    with pytest.raises(InputError, match=r"cannot be saved as 'gif'.*pdf"):
        write_report(run, ["gif"])
    run.figures_path.touch()
    with pytest.raises(InputError, match=r"Cannot write .*Move whatever is in the way"):
        write_report(run)


def test_the_command_needs_neither_tensorflow_nor_ray(tmp_path):
    run = simulate_run(tmp_path, candidates=2, failing=0)
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "hpo", "report", os.fspath(tmp_path)],
        capture_output=True,
        text=True,
        check=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "matplotlib" in imported
    assert not imported & {"tensorflow", "keras", "ray"}
    assert str(run.report_path) in done.stdout
