"""A run → `report.html` and `figures/`."""

import base64
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path

import jinja2

from hpo.cluster.local_limits import LocalLimits
from hpo.report.analysis import (
    by_model,
    commands,
    configurations,
    effects,
    findings,
    people,
    symbols,
    wording,
)
from hpo.report.analysis.agreement import agreement
from hpo.report.analysis.calibration import STARTS, calibration_of, on_calibration
from hpo.report.analysis.cautions import cautions, not_tried
from hpo.report.analysis.decision_times import on_decision_times, timed_subjects
from hpo.report.analysis.glossary import glossary, in_words
from hpo.report.analysis.methods import methods, statistics
from hpo.report.analysis.outcomes import (
    at_largest_fraction,
    class_balance,
    outcomes,
    over_subjects,
)
from hpo.report.analysis.sessions import held_out_sessions, on_sessions
from hpo.report.dashboard import write_optuna_journal
from hpo.report.figures import canvas, command_figures, curve_figures, holdout_figures
from hpo.report.figures.processes import Processes
from hpo.report.figures.saving import FigureFolder
from hpo.report.output import write_text
from hpo.report.page import listening, sections
from hpo.runs.folder import RunFolder
from hpo.runs.hyperparameters import FEWEST_CANDIDATES
from hpo.runs.tables import to_csv
from hpo.study.space import Space

_MOST_CORES = 4  # that draw figures


def write_report(run: RunFolder, formats: Sequence[str] = ()) -> Path:
    """Write the report, its figures and the dashboard's file, for a run in any state.

    Each figure is saved as PNG, and in each of `formats` ("pdf", "svg"). Returns the report's path.
    """
    settings, simulated = run.study["search"], wording.is_simulated(run)
    space, validated = Space.model_validate(settings["space"]), outcomes(run)
    folder = FigureFolder(run.figures_path, formats, simulated=simulated)
    calibrated = calibration_of(run.table("calibration"), validated)
    timed = timed_subjects(run.study["validation"]["decision_times"], validated)
    measure = wording.measure(run.searches.values())
    processes = Processes(min(LocalLimits.here().cores, _MOST_CORES) - 1, sections.__name__)
    with canvas.house_style(), closing(processes):
        searches = sections.search_sections(folder, processes, run, space)
        tuned = [name for name in space.parameters if any(name in s.tuned for s in searches)]
        predictive = effects.predictive(effect for s in searches for effect in s.effects)
        grid = sections.importance_grid(folder, searches)
        across = sections.across_searches(folder, space, tuned, searches, predictive)
        models = sections.each_model(folder, processes, space, settings["fixed"], searches)
        leaderboard = sections.leaderboard_section(folder, space, list(run.searches.values()))
        on_holdout = sections.models_on_holdout(folder, validated)
        listens = listening.of_all(folder, validated)
        fractions = sections.fractions(folder, validated)
        accuracy = validated and folder.add("accuracy", holdout_figures.accuracies(validated))
        symbol_pictures = []
        if spelled := symbols.symbol_curves(validated):
            n_symbols = symbols.number_of_symbols(validated)
            symbol_pictures = [
                folder.add(name, axes)
                for name, axes in curve_figures.by_repetitions(spelled, n_symbols)
            ]
        command_pictures = []
        if paced := commands.paced_results(validated):
            curves = command_figures.hits_against_false(paced, commands.asked_rate(run))
            command_pictures = [
                folder.add("hits-against-false-commands", curves),
                folder.add("commands-strip", command_figures.strip(commands.typical(paced))),
            ]
        time_pictures = [
            folder.add(name, axes) for name, axes in curve_figures.by_decision_time(timed, measure)
        ]
        curve_picture = None
        if calibrated:
            drawn = curve_figures.by_calibration_trials(calibrated, measure)
            curve_picture = folder.add("calibration", drawn)

    best = configurations.best_configurations(run, set(tuned), drop_empty=space.strategy.by_model)
    sessions = held_out_sessions(validated)
    agreements = [
        (outcome, agreement(outcome, space, tuned))
        for outcome in at_largest_fraction(validated)
        if outcome.outer_folds
    ]
    page = _template().generate(
        run=run,
        name=wording.name_of(run),
        glossary=glossary(run),
        unfinished=findings.unfinished(run),
        settings=settings,
        simulated=simulated,
        symbols=symbol_pictures,
        paced=paced,
        command_pictures=command_pictures,
        answers=symbols.on_symbols(validated)
        + people.on_the_result(run, validated)
        + on_sessions(sessions)
        + findings.what_the_search_gained(validated)
        + on_decision_times(timed)
        + on_calibration(calibrated)
        + sections.on_the_search(space, searches, predictive),
        measure=measure,
        timed=timed,
        decision_times=time_pictures,
        calibrated=calibrated,
        calibration=curve_picture,
        balance=class_balance(run.searches.values()),
        statistics=statistics(validated),
        outcomes=validated,
        sessions=sessions,
        agreements=agreements,
        cautions=cautions(run, validated),
        not_tried=not_tried(run),
        accuracy=accuracy,
        on_holdout=on_holdout,
        listens=listens,
        fractions=fractions if len(fractions) > 1 else [],
        over_subjects=over_subjects(validated),
        best=best,
        csv=to_csv(run.table("best_configs")),
        blocks=configurations.in_blocks(best),
        latex=configurations.to_latex(best),
        leaderboard=leaderboard,
        models=models,
        grid=grid,
        across=across,
        searches=searches,
        methods=methods(run, space, tuned),
    )
    write_text(run.report_path, page)  # piece by piece, since a hundred subjects make it large
    folder.close()
    write_optuna_journal(run)
    return run.report_path


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("page")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "percent": wording.percent,
        "points": wording.points,
        "p": wording.p_text,
        "counted": wording.counted,
        "listed": wording.listed,
        "abridged": wording.abridged,
        "members": wording.members,
        "value": wording.value_text,
        "with_unit": wording.with_unit,
        "base64": lambda text: base64.b64encode(text.encode(errors="replace")).decode(),
    }
    environment.globals |= {
        "BASELINES": wording.BASELINES,
        "OPTIMISM": by_model.OPTIMISM,
        "STARTS": STARTS,
        "OBJECTIVES": wording.OBJECTIVES,
        "in_words": in_words,
        "MANY": wording.MANY,
        "MARK": wording.SIGNAL_MARK,
        "ENSEMBLE_MARK": wording.ENSEMBLE_MARK,
        "FEWEST_FOR_IMPORTANCE": FEWEST_CANDIDATES,
    }
    return environment.get_template("report.html")
