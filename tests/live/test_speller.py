"""A simulated speller, from the run to its symbols in a file and in a stream."""

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import hpo
from hpo.cli.commands.live import app
from hpo.data.dataset import load_dataset
from hpo.data.trials.folds import training_folds
from hpo.decoder.decoder import pipeline_of
from hpo.live.cues import CueFinder
from hpo.live.events import Connected, Samples, Symbol
from hpo.live.loop import symbols
from hpo.live.lsl import Publisher
from hpo.live.spelling import Spelling
from hpo.metrics import GroupedLabels, against_chance
from hpo.service.results import read_progress
from hpo.study import load_study
from hpo.study.speller import Speller
from tests.data.recordings import CHANNELS, SFREQ
from tests.data.spellers import LAYOUT, PACE, ROUNDS, csv_of_states, session
from tests.support import run_here

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    root = tmp_path_factory.mktemp("speller")
    for seed, text in enumerate(("HELLO", "BRAIN")):
        csv_of_states(root / f"day{seed}", session(seed, text))
    speller = {"columns": [*range(1, 7)], "rows": [*range(7, 13)], "layout": LAYOUT}
    data = {
        "root": root,
        "subjects": {"S": "day*.csv"},
        "trial": [0, 0.6],
        "marker": "StimulusType",
    }
    return {
        "data": data | {"speller": speller | {"stimulus": "StimulusCode"}},
        "preprocess": {"causal": True, "band": [0.5, 20]},
        "search": {"space": "shrinkage_lda", "candidates": 1},
        "validation": {"baselines": []},
    }


@pytest.fixture(scope="module")
def run(study):
    return run_here(study, study["data"]["root"] / "out", ("search", "validate", "report"))


def test_the_table_and_the_report_lead_with_the_symbols(run):
    table = pd.read_csv(run.path / "selections.csv")
    assert list(table) == ["search", "repetitions", "n_selections", "accuracy", "itr"]
    assert table.iloc[-1].tolist()[:4] == ["S100", ROUNDS, 5, 1]
    seconds = ROUNDS * 12 * PACE / SFREQ + 3
    assert table.itr.iloc[-1] == pytest.approx(np.log2(36) * 60 / seconds)
    page = run.report_path.read_text()
    assert page.split("<dt>")[1].startswith("How many symbols") and "<code>BRAIN</code>" in page
    assert run.table("validation").loc[0, ["test", "n_blocks"]].tolist() == [
        "selection permutation",
        5,
    ]


def test_the_service_leads_with_the_symbols(run):
    assert "got 5 of 5 held-out symbols right" in read_progress(run.path).answers[0].detail


def test_folds_and_tests_keep_a_selection_together(study):
    settings = load_study(study)
    train = load_dataset(settings.data, settings.preprocess).subjects["S"].train
    for fold in training_folds(train, 3):
        assert not set(train.blocks[fold.train]) & set(train.blocks[fold.test])
    # A decoder that always names the same stimuli knows nothing, though many flashes are right.
    always = np.isin(train.stimuli, train.stimuli[(train.labels == 1) & (train.blocks == 2)])
    flashes, selections = GroupedLabels.of(train.labels), GroupedLabels.of_trials(train)
    p = [
        against_chance(own, always[None] * 1, "balanced_accuracy").p
        for own in (flashes, selections)
    ]
    assert p[1] > 10 * p[0]


def test_predict_spells_a_recording_that_has_no_flags(run, tmp_path, caplog):
    csv_of_states(tmp_path / "new", session(5, "SPELL"))
    pd.read_csv(tmp_path / "new.csv").drop(columns="StimulusType").to_csv(
        tmp_path / "new.csv", index=False
    )
    table = hpo.load_decoder(run.model_path("S100")).predict_recording(tmp_path / "new.csv")
    assert "".join(table.groupby("selection").symbol.first()) == "SPELL"
    assert table.true_symbol.isna().all() and "Spelled: SPELL" in caplog.text


def test_a_replay_shows_each_symbol_and_may_stop_early(run):
    def rounds(*options):
        arguments = [run.model_path("S100"), "--replay", run.path.parent / "day1.csv", *options]
        shown = (
            CliRunner().invoke(app, [*map(str, arguments), "--speed", "0", "--no-publish"]).stdout
        )
        assert "Spelled BRAIN. 5 of 5" in shown
        return [int(line.split("repetitions ")[1][0]) for line in shown.splitlines()[:-1]]

    assert rounds() == [ROUNDS] * 5
    assert sum(rounds("--stop-at", 0.999)) < 5 * ROUNDS


def test_markers_give_symbols_that_are_published_after_each_pause(run, lsl_on_loopback):
    pylsl = pytest.importorskip("pylsl")
    decoder, one = hpo.load_decoder(run.model_path("S100")), session(7, "GO")
    plan, times = pipeline_of(decoder), np.arange(one.signals.shape[1]) / SFREQ
    cues = CueFinder(plan, ()).cues(["start", *one.codes], np.r_[0, one.onsets / SFREQ], 0)
    chunks = [
        Samples(one.signals[:, n : n + 32], times[n : n + 32]) for n in range(0, len(times), 32)
    ]
    events = iter([Connected(SFREQ, tuple(CHANNELS)), *cues, *chunks])
    publisher = Publisher("keys", decoder.classes, None, markers="symbols")
    inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "keys-symbols", timeout=30)[0])
    inlet.open_stream(30)
    for each in symbols(decoder, events, Spelling(plan.reading.speller, decoder.classes, None)):
        publisher.publish(each, is_live=True)
        if isinstance(each, Symbol):
            assert next(events, None), "the symbol waited for the end of the signal"
            assert inlet.pull_sample(30)[0] == [each.name] == ["GO"[each.time > 10]]
    assert each.name == "O"


@pytest.mark.parametrize(
    ("keys", "markers"),
    [
        ({"target_offset": 100}, ["S  2", "S103", "250"]),
        ({}, ["nontarget/2", "3_Target", "target"]),
        ({"stimulus": "flash"}, ['{"flash": 2}', '{"flash": 3, "hit": true}', '{"round": 1}']),
    ],
)
def test_a_marker_that_says_more_than_what_flashed_is_a_flash(run, keys, markers):
    plan = pipeline_of(hpo.load_decoder(run.model_path("S100")))
    reading = plan.reading.model_copy(update={"speller": Speller(symbols=("2", "3"), **keys)})
    cues = CueFinder(plan.with_values(reading=reading), ()).cues(markers, np.arange(3.0), 0)
    assert [cue.stimulus for cue in cues] == [0, 1]
