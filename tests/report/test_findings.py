import pytest

from hpo.report.analysis import configurations, findings
from hpo.report.analysis.configurations import Cell, Table
from hpo.report.analysis.outcomes import outcomes
from hpo.runs.history import Candidate
from hpo.study.space import Space
from tests.report.simulated import simulate_run


@pytest.mark.parametrize(
    ("accuracy", "short", "warnings"),
    [
        (0.85, ["85.0%", "Yes", "Yes"], []),
        (0.65, ["65.0%", "Yes", "No clear difference"], ["far apart"]),
        (0.55, ["55.0%", "Not shown", "No"], ["cannot be told from chance", "far apart"]),
        (0.30, ["30.0%", "No", "No"], ["is below chance", "far apart"]),
    ],
)
def test_answers_and_warnings_follow_the_holdout(tmp_path, accuracy, short, warnings):
    found = outcomes(simulate_run(tmp_path, accuracy=accuracy))
    assert [answer.short for answer in findings.on_the_holdout(found)] == short
    for words, warning in zip(warnings, found[0].warnings, strict=True):
        assert words in warning


def test_the_headline_counts_each_subject_once(reported):
    headline = findings.on_the_holdout(outcomes(reported))[0]
    assert headline.short == "80.0%"
    assert "Mean accuracy of 2 subjects" in headline.detail
    assert "Adapted†: 85.0%" in headline.detail


def test_edges_are_ends_of_ranges_and_of_ordered_choices():
    space = Space.model_validate(
        {
            "parameters": {
                "learning_rate": {"range": [1e-5, 1e-2], "log": True},
                "kernel_size": [3, 5, 9],
                "pool_size": [2, 3],
            }
        }
    )

    def edges(**values):
        return findings.edges(space, {}, Candidate(0, space.nearest(values, {})))

    assert edges(learning_rate=1e-4, kernel_size=5) == []
    assert edges(learning_rate=1.1e-5, kernel_size=9) == [
        "learning_rate = 1.1e-05 (the low end of 1e-05 to 0.01)",
        "kernel_size = 9 (the high end of 3 to 9)",
    ]


def test_latex_keeps_names_as_text():
    table = Table(["a_b", "50%"], [[Cell("[x]"), Cell(r"\input{&#$}~^†")]], {})
    assert configurations.to_latex(table).splitlines()[2:5] == [
        r"a\_b & 50\% \\",
        r"\midrule",
        r"{[}x{]} & \textbackslash{}input\{\&\#\$\}\textasciitilde{}\textasciicircum{}\dag{} \\",
    ]
