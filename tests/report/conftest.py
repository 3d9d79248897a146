import pytest

from hpo.report.build import write_report
from tests.report.simulated import simulate_run

AWKWARD = "<img src=x onerror=alert(1)>$x_{$"


@pytest.fixture(scope="session")
def reported(tmp_path_factory):
    """Two subjects, one awkwardly named, with two fractions each and adaptation."""
    run = simulate_run(
        tmp_path_factory.mktemp("reported"),
        subjects=("A", AWKWARD),
        fractions=(25, 100),
        classes=("=left", "$\\right$"),
        candidates=20,
        adapt=True,
    )
    write_report(run)
    return run
