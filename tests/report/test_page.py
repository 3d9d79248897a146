import shutil

import pytest

from hpo.runs.tables import to_csv
from tests.report.conftest import AWKWARD

QUIET = "--disable-background-networking --disable-component-update --disable-sync --disable-quic"


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=chromium, args=QUIET.split())


@pytest.fixture
def page(browser, reported):
    page, trouble = browser.new_page(), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda request: request.url == address or trouble.append(request.url))
    address = reported.report_path.as_uri()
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
    assert answers[:2] + answers[3:] == ["80.0%", "Yes", "deep_convnet", "optimizer"]
    assert f"{AWKWARD}25" in page.inner_text("#warnings")
    assert page.locator("img[onerror]").count() == 0
    assert "85.0%†" in page.inner_text("#results")


def test_columns_sort_as_numbers_both_ways(page, reported):
    rates = sorted(s.winner.values["learning_rate"] for s in reported.searches.values())
    for expected in (rates, rates[::-1]):
        page.click("#best button:text-is('learning_rate')")
        shown = page.locator("#best tbody tr > :nth-last-child(2)").all_inner_texts()
        assert list(map(float, shown)) == pytest.approx(expected, rel=1e-3)


def test_the_table_downloads_as_csv(page, reported):
    with page.expect_download() as download:
        page.click("a[download='best_configs.csv']")
    text = download.value.path().read_text(encoding="utf-8")
    assert text == to_csv(reported.table("best_configs"))
