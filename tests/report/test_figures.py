import base64
import io
import pickle
from itertools import combinations

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from PIL import Image

from hpo.data import positions
from hpo.report.analysis import effects
from hpo.report.analysis.effects import Point
from hpo.report.analysis.outcomes import outcomes
from hpo.report.analysis.wording import percent
from hpo.report.figures import canvas, holdout_figures, raster, search_figures
from hpo.report.figures.saving import FigureFolder
from hpo.report.figures.winner_figures import confusion
from hpo.report.page import sections
from hpo.study.parameter import Parameter
from hpo.study.space import Space
from tests.report.simulated import simulate_run


@pytest.fixture(autouse=True)
def styled():
    with canvas.house_style():
        yield


def points_at(values):
    return [Point(n, {"x": value}, 0.5 + n / 100, False) for n, value in enumerate(values)]


def boxplot(given, points):
    drawn = search_figures.effects_of("A", {"x": [Parameter.model_validate(given)]}, points, "y")
    return next(drawn)[1]


def assert_apart(axes):
    FigureCanvasAgg(axes.figure).draw()
    texts = [*axes.get_xticklabels(), *axes.get_yticklabels(), *axes.texts]
    boxes = [text.get_window_extent() for text in (*texts, axes.xaxis.label, axes.yaxis.label)]
    boxes += [axes.get_legend().get_window_extent()] if axes.get_legend() else []
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.parametrize(("objective", "sign"), [("accuracy", 1), ("loss", -1)])
def test_a_pruned_candidate_stands_at_its_estimate(tmp_path, objective, sign):
    run = simulate_run(tmp_path, validated=False, failing=0.2, search={"objective": objective})
    search = run.searches["A100"]
    points = effects.scored(search)
    estimates = [sign * c.estimate for c in search.finished if c.status == "pruned"]
    assert [point.score for point in points if point.pruned] == estimates != []
    assert len(points) == sum(c.status != "failed" for c in search.finished) < 12


def test_a_box_holds_both_kinds_and_counts_each():
    scores = [(0.9, False), (0.5, True), (0.6, True)]
    axes = boxplot(["a", "b"], [Point(0, {"x": "a"}, *each) for each in scores])
    assert [label.get_text() for label in axes.get_xticklabels()] == ["a\n1\n2", "b\n0\n0"]
    assert axes.collections[-1].get_segments()[0][0, 1] == 0.6  # the median


def test_a_boxplot_keeps_nothing_of_the_one_before():
    parameters = {"x": [Parameter(choice=(1, 2, 3))], "y": [Parameter(choice=("a", "b"))]}
    points = [Point(n, {"x": n, "y": "a"}, n / 10, False) for n in (1, 2, 3)]

    def last_picture(names):
        drawn = search_figures.effects_of("A", {n: parameters[n] for n in names}, points, "y")
        return [raster.render(axes.figure) for _, axes in drawn][-1]

    assert np.array_equal(last_picture("xy"), last_picture("y"))


@pytest.mark.parametrize(
    ("given", "values", "counts"),
    [
        ([None, 8.5, 4], [None, 4, 4], {"4": 2, "8.5": 0, "none": 1}),
        ([0, 0.6], [0, 0.0], {"0": 2, "0.6": 0}),
        ([True, 1, "auto"], [True, 1, 1], {"1": 2, "true": 1, "auto": 0}),
        ({"range": [0.1, 0.3], "step": 0.1}, [0.3], {"0.1": 0, "0.2": 0, "0.3": 1}),
        (
            {"range": [0, 100]},
            [0, 19, 20, 100],
            {"0 to\n20": 2, "20 to\n40": 1, "40 to\n60": 0, "60 to\n80": 0, "80 to\n100": 1},
        ),
    ],
)
def test_values_are_grouped_in_order(given, values, counts):
    points = [*points_at(values), Point(9, {}, 0.5, False)]
    groups = effects.grouped("x", [Parameter.model_validate(given)], points)
    assert [(label, len(group)) for label, group in groups.items()] == list(counts.items())


def test_constant_pinned_and_inactive_hyperparameters_get_no_plot():
    space = Space.model_validate(
        {
            "parameters": {
                "optimizer": ["adam", "sgd"],
                "momentum": [0.0, 0.9],
                "pooling": "max",
                "n_steps": [100, 200],
            }
        }
    )
    points = [Point(0, space.nearest({}, {"n_steps": 5}), 0.5, False)]
    assert effects.tuned(space, points, {"n_steps": 5}) == ["optimizer"]


def test_each_search_is_centred_on_its_median():
    centred = effects.centred(points_at("abc"))
    assert [point.score for point in centred] == pytest.approx([-0.01, 0, 0.01])


@pytest.mark.slow
def test_labels_stay_apart_in_crowded_figures(tmp_path):
    networks = [f"temporal_spatial_cnn_{n}" for n in range(11)]
    run = simulate_run(tmp_path, subjects=[f"S{n:02}" for n in range(20)], candidates=1, failing=0)
    assert_apart(holdout_figures.accuracies(outcomes(run)))
    assert_apart(confusion("A", [f"class {n}" for n in range(40)], np.eye(40, dtype=int).tolist()))
    assert_apart(confusion("A", ["imagined left hand movement"] * 2, [[12345, 1], [2, 3]]))
    axes = boxplot(networks, points_at(networks))
    axes.set_yticks([0.52, 0.58])
    assert_apart(axes)


def test_long_names_keep_what_tells_them_apart(tmp_path):
    subjects = [f"participant_of_cohort_{n}_in_the_second_lab" for n in (1, 2)]
    found = outcomes(simulate_run(tmp_path, subjects=subjects, candidates=1, failing=0))
    ticks = holdout_figures.accuracies(found).get_yticklabels()
    assert len({tick.get_text() for tick in ticks}) == 2
    first, second = (search_figures.progress(o.search, effects.scored(o.search)) for o in found)
    assert first.get_title("left") != second.get_title("left")
    assert first.yaxis.get_major_formatter()(0.85) == "85"


def test_a_score_has_the_digits_that_the_terminal_prints():
    for share in np.arange(161) / 160:
        assert percent(share) == f"{100 * float(f'{share:.3f}'):.1f}%"


def test_remembered_text_lands_where_matplotlib_puts_it():
    axes = canvas.new_axes("Title, ågy", "Along", "Upward")
    ours = np.asarray(raster.render(axes.figure).convert("L"))
    plain = FigureCanvasAgg(axes.figure)
    plain.draw()
    theirs = np.asarray(plain.buffer_rgba())[..., 0]
    mine, expected = (np.argwhere(pixels < 255) for pixels in (ours, theirs))
    assert np.ptp(mine, axis=0) == pytest.approx(np.ptp(expected, axis=0), abs=2)
    assert np.sum(255.0 - ours) == pytest.approx(np.sum(255.0 - theirs), rel=0.02)


def test_a_label_wider_than_the_margin_is_kept_whole():
    pixels = np.asarray(raster.render(canvas.new_axes("W" * 60, "x", "y").figure))
    assert pixels[:, -1].min() == 255
    assert pixels.shape[1] > 60 * 20


def test_electrodes_are_found_under_their_other_names():
    found = positions.locate(["C3", "EEG c4-Ref", "Cz..", "T3", "FPZ", "X5", "T7"])
    assert sorted(found) == [0, 1, 2, 3, 4]
    assert found[3][0] < found[0][0] < 0 < found[1][0]
    assert found[2] == pytest.approx((0, 0), abs=0.01)
    assert found[4][1] > 0.7


def test_a_candidate_over_a_lowered_limit_is_never_the_best_so_far(tmp_path):
    search = simulate_run(tmp_path, candidates=3, failing=0, validated=False).searches["A100"]
    search.winner.n_parameters = search.max_parameters + 1
    axes = search_figures.progress(search, effects.scored(search))
    assert axes.lines[-1].get_ydata()[-1] == search.winner.mean("accuracy")


def test_a_pale_cell_keeps_its_colour_in_the_page(tmp_path):
    axes = confusion("A", ["a", "b", "c"], [[97, 3, 0], [0, 99, 1], [5, 0, 95]])
    figures = FigureFolder(tmp_path, [], simulated=False)
    picture = figures.add("confusion", axes)
    figures.close()
    saved = np.asarray(Image.open(tmp_path / picture.file), int)
    embedded = Image.open(io.BytesIO(base64.b64decode(picture.url.partition(",")[2])))
    error = np.abs(np.asarray(embedded.convert("RGB")) - saved).max(axis=2)
    flat = (saved == np.roll(saved, (3, 3), (0, 1))).all(axis=2)
    assert np.mean(error[flat] > 0) < 0.01


@pytest.mark.slow
def test_a_searchs_drawings_can_be_sent_to_another_process(tmp_path):
    class Pickling:
        def results_of(self, calls):
            return [pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(c))())) for c in calls]

    run = simulate_run(tmp_path, candidates=1, failing=0)
    folder = FigureFolder(tmp_path / "figures", [], simulated=False)
    space = Space.model_validate(run.study["search"]["space"])
    (section,) = sections.search_sections(folder, Pickling(), run, space)
    assert [picture.file for picture in section.overview] == ["A100-progress.png"]
    assert section.boxplots[0].file == "A100-boxplot-optimizer.png"
    assert section.winner[0].file == "A100-confusion.png"


def test_a_picture_keeps_nothing_of_the_one_before():
    def bars(*lengths):
        named = [(f"bar {n}", length) for n, length in enumerate(lengths)]
        return raster.render(canvas.horizontal_bars("Bars", "x", "y", named).figure)

    first = bars(1, 2)
    bars(3, 1, 2)
    assert np.array_equal(first, bars(1, 2))
