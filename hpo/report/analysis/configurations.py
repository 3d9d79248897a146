"""The table of best configurations: for the page, for paper, and as LaTeX."""

from typing import Any, NamedTuple

from hpo.report.analysis.outcomes import of_each_search
from hpo.report.analysis.wording import (
    ENSEMBLE_MARK,
    ENSEMBLE_NOTE,
    OBJECTIVES,
    SIGNAL_MARK,
    is_number,
    measure,
    percent,
    value_text,
    with_unit,
)
from hpo.runs.folder import RunFolder

_SHEET_WIDTH, _WIDEST_CELL = 100, 32  # letters, on A4 in the size that report.css prints
_LATEX = str.maketrans(
    {letter: f"\\{letter}" for letter in "&%$#_{}"}
    | {letter: f"{{{letter}}}" for letter in "[]*"}  # these would be options of the `\\` above
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
        "\r": " ",
        SIGNAL_MARK: r"\dag{}",
        ENSEMBLE_MARK: r"\ddag{}",
    }
)


class Cell(NamedTuple):
    text: str
    number: float | None = None  # what it sorts by, if not by its text


class Table(NamedTuple):
    header: list[str]
    rows: list[list[Cell]]
    constants: dict[str, str]  # hyperparameters that no search tuned
    footnotes: tuple[str, ...] = ()


def best_configurations(run: RunFolder, tuned: set[str], *, drop_empty: bool = False) -> Table:
    winners = [(search, winner) for search in run.searches.values() if (winner := search.winner)]
    names, constants = [], {}
    for name in run.hyperparameters:
        texts = {value_text(w.values[name]) if name in w.values else "" for _, w in winners}
        if drop_empty and not any(texts):
            continue
        if name in tuned or len(texts) > 1:
            names.append(name)
        elif any(texts):
            constants[with_unit(name)] = texts.pop()
    extra = sorted({s.objective for s, _ in winners if s.objective != s.metric})
    validated = {outcome.search.name: outcome for outcome in of_each_search(run)}
    marks = {n: o.mark + ENSEMBLE_MARK if o.is_ensemble else o.mark for n, o in validated.items()}
    # A mark that all scores have goes in the heading, so that a spreadsheet reads them as numbers.
    shared = min(marks.values()) if len(set(marks.values())) == 1 else ""
    rows = []
    for search, winner in winners:
        held_out = Cell("")
        if outcome := validated.get(search.name):
            mark = marks[search.name].removeprefix(shared)
            held_out = Cell(percent(outcome.row["score"]) + mark, outcome.row["score"])
        rows.append(
            [
                Cell(search.name),
                held_out,
                Cell(percent(winner.mean(search.metric)), winner.mean(search.metric)),
                *(Cell(f"{winner.mean(metric):.3f}", winner.mean(metric)) for metric in extra),
                *(_cell(winner.values[n]) if n in winner.values else Cell("") for n in names),
                Cell("") if winner.n_parameters is None else _cell(winner.n_parameters),
            ]
        )
    leading = measure(search for search, _ in winners)
    scores = [
        f"Holdout{shared}",
        f"CV {leading}",
        *(f"CV {OBJECTIVES[metric]}" for metric in extra),
    ]
    footnotes = []
    if any(outcome.mark for outcome in validated.values()):
        footnotes.append(f"{SIGNAL_MARK} This result used the holdout's unlabelled signal.")
    if any(outcome.is_ensemble for outcome in validated.values()):
        footnotes.append(ENSEMBLE_NOTE)
    return Table(
        ["Search", *scores, *map(with_unit, names), "Parameters"], rows, constants, tuple(footnotes)
    )


def _cell(value: Any) -> Cell:
    return Cell(value_text(value), value if is_number(value) else None)


def in_blocks(table: Table) -> list[Table]:
    """The columns in groups that fit across a sheet of paper. Each group repeats the first."""
    widths = [
        2 + min(max(len(heading), 0, *(len(row[n].text) for row in table.rows)), _WIDEST_CELL)
        for n, heading in enumerate(table.header)
    ]
    groups = [[0]]
    for n in range(1, len(widths)):
        if sum(widths[column] for column in groups[-1]) + widths[n] > _SHEET_WIDTH:
            groups.append([0])
        groups[-1].append(n)
    return [
        Table([table.header[n] for n in group], [[row[n] for n in group] for row in table.rows], {})
        for group in groups
    ]


def to_latex(table: Table, *, upright: bool = True) -> str:
    """A `tabular` for the booktabs package. If `upright`, its longer side runs down the page."""
    grid = [table.header, *([cell.text for cell in row] for row in table.rows)]
    if upright and len(table.header) > len(grid):
        grid = [list(column) for column in zip(*grid, strict=True)]
    head, *body = [" & ".join(text.translate(_LATEX) for text in row) + r" \\" for row in grid]
    begin = rf"\begin{{tabular}}{{l{'r' * (len(grid[0]) - 1)}}}"
    notes = [
        rf"\multicolumn{{{len(grid[0])}}}{{l}}{{\footnotesize {note.translate(_LATEX)}}} \\"
        for note in table.footnotes
    ]
    lines = [begin, r"\toprule", head, r"\midrule", *body, r"\bottomrule", *notes, r"\end{tabular}"]
    return "\n".join(lines) + "\n"
