"""Draw the README's boxplots from a published run's candidates, as its report does."""

import tempfile
from pathlib import Path

import pandas as pd
from PIL import Image

from hpo.report.analysis.effects import Point, centred
from hpo.report.figures.canvas import house_style
from hpo.report.figures.saving import FigureFolder
from hpo.report.figures.search_figures import effects_of
from hpo.study import load_study

ROOT = Path(__file__).parents[1]
HYPERPARAMETERS = ("optimizer", "window_size", "learning_rate")


def main() -> None:
    candidates = pd.read_csv(ROOT / "results/published/iv2b/candidates.csv")
    points = []
    for _, of_search in candidates[candidates["score"].notna()].groupby("search"):
        rows = of_search.to_dict("records")
        points += centred(
            [Point(row["number"], row, row["score"], row["status"] == "pruned") for row in rows]
        )
    space = load_study(ROOT / "examples/bci-iv-2b.yaml").search.space
    parameters = {name: space.parameters[name] for name in HYPERPARAMETERS}
    with tempfile.TemporaryDirectory() as scratch, house_style():
        folder = FigureFolder(Path(scratch), [], simulated=False)
        for name, axes in effects_of("All searches", parameters, points, "Accuracy − median (%)"):
            folder.add(name, axes)
        folder.close()
        plots = [Image.open(Path(scratch, f"boxplot-{name}.png")) for name in HYPERPARAMETERS]
        width, height = sum(plot.width for plot in plots), max(plot.height for plot in plots)
        row, left = Image.new("RGB", (width, height), "white"), 0
        for plot in plots:
            row.paste(plot.convert("RGB"), (left, 0))
            left += plot.width
    row.quantize().save(ROOT / "docs/images/boxplots.png", optimize=True)


if __name__ == "__main__":
    main()
