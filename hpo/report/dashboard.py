"""The file that optuna-dashboard opens."""

from pathlib import Path

from hpo.report.output import write_text
from hpo.runs import files
from hpo.runs.folder import RunFolder
from hpo.search.optuna_view import journal_text
from hpo.study.space import Space


def write_optuna_journal(run: RunFolder) -> Path:
    settings, path = run.study["search"], run.path / files.OPTUNA
    space = Space.model_validate(settings["space"])
    write_text(path, journal_text(space, settings["fixed"], run.searches.values()))
    return path
