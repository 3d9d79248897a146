"""A comparison of models → the files that a paper needs."""

from pathlib import Path

from hpo.report.analysis.by_model import ModelComparison, tables
from hpo.report.analysis.configurations import to_latex
from hpo.report.analysis.wording import OBJECTIVES
from hpo.report.figures import canvas, holdout_figures
from hpo.report.figures.saving import FigureFolder
from hpo.report.output import write_text
from hpo.runs.tables import to_csv


def write_comparison(comparison: ModelComparison, folder: Path, *, simulated: bool) -> None:
    frames = {
        "scores": comparison.scores.reset_index(),
        "means": comparison.means,
        "pairs": comparison.pairs,
    }
    for name, frame in frames.items():
        write_text(folder / f"{name}.csv", to_csv(frame))
    for name, table in zip(("means", "pairs"), tables(comparison), strict=True):
        write_text(folder / f"{name}.tex", to_latex(table, upright=False))
    with canvas.house_style():
        drawn = holdout_figures.paired_scores(comparison.scores, OBJECTIVES[comparison.metric])
        figures = FigureFolder(folder, ["pdf"], simulated=simulated)
        figures.add("paired-scores", drawn)
    figures.close()
