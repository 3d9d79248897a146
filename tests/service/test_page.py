"""The page in Chromium, over stand-in runs."""

import socket
import threading

import numpy as np
import pytest
import uvicorn

from tests.report.simulated import BALANCED, simulate_run
from tests.service.lab import STUDY, TOKEN, add_candidate

expect = pytest.importorskip("playwright.sync_api").expect
expect.set_options(timeout=30_000)

MARKUP = '<img src=x onerror="fail()">'


@pytest.fixture
def url(lab):
    server = uvicorn.Server(uvicorn.Config(lab.app(), log_level="warning", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
        server.should_exit = True
        thread.join()


def test_sign_in_upload_cancel_and_continue(url, page):
    page.goto(f"{url}#token=wrong")
    expect(page.get_by_role("alert")).to_contain_text("not this service’s token")
    page.get_by_label("Token").fill(TOKEN)
    page.get_by_role("button", name="Sign in").click()

    page.get_by_label("Study", exact=True).fill(f"{STUDY}{MARKUP}: 1")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("alert")).to_contain_text(f"unknown key '{MARKUP}'")

    upload = {"name": f"{MARKUP}.yaml", "mimeType": "text/plain", "buffer": STUDY.encode("utf-16")}
    page.get_by_label("Upload").set_input_files(upload)
    expect(page.get_by_label("Study", exact=True)).to_have_value(STUDY)
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_role("heading", level=1)).to_have_text(MARKUP)
    expect(page.locator("#signed-in img")).to_have_count(0)

    page.get_by_role("button", name="Cancel").click()
    page.get_by_role("button", name="Continue").click()
    expect(page.locator("#run-status")).to_contain_text("running")


def test_the_best_score_rises_without_a_reload(lab, url, page):
    with lab.writing("live") as run:
        page.goto(f"{url}#token={TOKEN}")
        page.get_by_role("link", name="live").click()
        for draw, accuracy in enumerate([0.6, 0.8]):
            add_candidate(run, draw, "complete", accuracy)
            expect(page.locator("#searches dd").first).to_have_text(f"{accuracy:.3f}")
    assert TOKEN not in page.url


def test_on_a_phone_the_report_opens_and_cannot_reach_the_token(lab, url, page):
    name = "a_long_name_" * 8
    lab.finished_run(name)
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{url}#token={TOKEN}")
    page.get_by_role("link", name=name).click()
    with page.expect_download() as download:
        page.get_by_role("link", name="best_configs.csv").click()
    assert download.value.suggested_filename == "best_configs.csv"
    assert page.evaluate("() => document.documentElement.scrollWidth") == 360
    with page.context.expect_page() as opened:
        page.get_by_role("link", name="Open report").click()
    expect(opened.value.locator("#reach")).to_have_text("walled")


def test_a_card_names_the_leading_metric_and_shows_its_caveats(lab, url, page):
    true = np.arange(80) % 8 // 7
    made_up = {"candidates": 3, "failing": 0, "true": true, "predicted": 0 * true}
    simulate_run(lab.results / "p300", search=BALANCED, **made_up)
    page.goto(f"{url}#token={TOKEN}")
    page.get_by_role("link", name="p300").click()
    expect(page.locator("#searches dl > div").nth(1)).to_have_text(
        "Held-out balanced accuracy0.500"
    )
    expect(page.locator("#searches")).to_contain_text("predicts a single class")
