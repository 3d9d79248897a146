import shutil
import subprocess
from unittest import mock

import pytest

from hpo.report.analysis.wording import MANY
from hpo.report.build import write_report
from hpo.report.page import sections
from hpo.runs.tables import write_csv
from tests.report.conftest import AWKWARD
from tests.report.simulated import simulate_run

pytestmark = pytest.mark.slow

QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=QUIET.split())


@pytest.fixture(scope="module")
def crowded(tmp_path_factory):
    """Many subjects with long names and the thesis' wide space, without each search's figures."""
    run = simulate_run(
        tmp_path_factory.mktemp("crowded"),
        subjects=[f"participant_of_cohort_{n:02}_in_the_second_lab" for n in range(MANY + 1)],
        candidates=2,
        failing=0,
        accuracy=0.55,
        adapt=True,
        search={"space": "deep_convnet"},
    )
    with mock.patch.multiple(sections, _winner=lambda *_: [], _boxplots=lambda *_, **__: []):
        write_report(run)
    return run


@pytest.fixture
def page(browser, request):
    page, trouble = browser.new_page(), []
    run = request.getfixturevalue("crowded" if "crowded" in request.fixturenames else "reported")
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda request: request.url == address or trouble.append(request.url))
    address = run.report_path.as_uri()
    page.goto(address)
    yield page
    page.close()
    assert trouble == []


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_fits_and_every_picture_shows(page, width):
    page.set_viewport_size({"width": width, "height": 800})
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert page.evaluate("document.documentElement.scrollWidth") == width
    assert page.evaluate("[...document.images].every(image => image.naturalWidth && image.alt)")


def test_the_top_answers_the_questions_and_names_stay_text(page):
    answers = page.locator(".answers strong").all_inner_texts()
    assert answers[:2] + answers[3:] == ["80.0%", "Yes", "Tuned ones", "optimizer"]
    assert f"{AWKWARD}25" in page.inner_text("#warnings")
    assert page.locator("img[onerror]").count() == 0
    assert "85.0%†" in page.inner_text("#results")


def test_columns_sort_as_numbers_both_ways(page, reported):
    rates = sorted(s.winner.values["learning_rate"] for s in reported.searches.values())
    for expected in (rates, rates[::-1]):
        page.click("#best button:text-is('learning_rate')")
        shown = page.locator("#best .sortable tbody tr > :nth-last-child(2)").all_inner_texts()
        assert list(map(float, shown)) == pytest.approx(expected, rel=1e-3)


def cells(page, table):
    script = "table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent))"
    return page.locator(table).evaluate(script)


def test_the_download_is_the_file_itself(page, crowded, tmp_path):
    with page.expect_download() as download:
        page.click("a[download='best_configs.csv']")
    write_csv(crowded.table("best_configs"), tmp_path / "best_configs.csv")
    stored = (tmp_path / "best_configs.csv").read_bytes()
    assert download.value.path().read_bytes() == stored and b"holdout_score" in stored


def test_every_column_is_on_the_printed_page(page, crowded, tmp_path):
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not installed")
    page.pdf(path=tmp_path / "report.pdf", format="A4")
    command = ["pdftotext", "-raw", tmp_path / "report.pdf", "-"]
    text = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    holdout, best = text.split("What mattered, across")[0].split("Best configurations")
    heading, *rows = cells(page, "#best .sortable")
    assert len(heading) > 15
    assert {*" ".join(heading).split(), *(c for row in rows for c in row[1:] if c)} <= {
        *best.split()
    }
    assert {"Kappa", "Trials", "Bits", "Repeats", "Members"} <= {*holdout.split()}
    assert "Candidate 1" not in text.partition("Each search")[2]  # many searches stay folded
    assert page.locator("details[open]").count() == 0


def test_many_subjects_are_summed_up_and_folded_away(page, crowded):
    assert page.locator("tbody tr:visible").count() == 5
    assert cells(page, "#over-subjects")[1] == ["Holdout", *["55.0%"] * 6]
    assert page.inner_text("#warnings").endswith("21 of 21 held-out scores come with a warning")
    assert page.evaluate("document.documentElement.scrollHeight") < 3500
    assert page.locator("#fractions").count() == 0  # each subject has one
    page.set_viewport_size({"width": 360, "height": 800})
    page.click("text=The score of each of the 21 searches")
    name = page.locator("#results tbody th").first
    assert name.evaluate("cell => cell.scrollWidth <= cell.clientWidth")
    assert name.bounding_box()["width"] < 180
