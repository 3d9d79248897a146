"""The real service, a real run and a real browser, with a crash of the service on the way."""

import os
import re
import subprocess
import sys
from contextlib import contextmanager

import httpx
import numpy as np
import pytest

from hpo.service import processes
from tests.service.lab import STUDY

pytestmark = pytest.mark.slow

expect = pytest.importorskip("playwright.sync_api").expect

TINY = STUDY.replace("{candidates: 4}", "{candidates: 2, folds: 2, fixed: {n_steps: 20}}")
TINY += "validation: {repeats: 1}\n"


@contextmanager
def serving(lab, port=0):
    """The service's process, and the link that it prints."""
    command = [sys.executable, "-m", "hpo", "serve", f"--port={port}", "--workers=0"]
    command += [f"--data-root={lab.data}", f"--results={lab.results}"]
    environment = os.environ | {"HPO_TOKEN": ""}
    with subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) as service:
        try:
            yield service, next(line for line in service.stdout if "token=" in line).split()[-1]
        finally:
            service.terminate()


def test_a_study_becomes_a_report_and_predictions(lab, page):
    with serving(lab) as (service, link):
        url, port, token = re.fullmatch(r"(http://127\.0\.0\.1:(\d+))/#token=(\w+)", link).groups()
        page.goto(link)
        page.get_by_label("Study", exact=True).fill(TINY)
        page.get_by_role("button", name="Submit").click()
        expect(page.locator("#run-status")).to_contain_text("running", timeout=60_000)
        service.kill()
    assert processes.survivor(lab.results / "study")

    headers = {"Authorization": f"Bearer {token}"}
    client = httpx.Client(base_url=url, headers=headers, timeout=300, trust_env=False)
    with serving(lab, port) as (_, same_link), client:
        assert same_link == link
        ended = re.compile("finished|failed|stopped")
        expect(page.locator("#run-status")).to_contain_text(ended, timeout=600_000)
        run = client.get("/api/runs/study").json()
        assert (run["state"], run["message"], run["candidates"]) == ("finished", "", 2)

        with page.context.expect_page() as opened:
            page.get_by_role("link", name="Open report").click()
        expect(opened.value.locator("body")).to_contain_text("S01-100")
        figure = opened.value.locator("img").first
        figure.scroll_into_view_if_needed()
        assert figure.evaluate("image => image.decode().then(() => image.naturalWidth)") > 0

        page.get_by_label("Recording").fill("day2.npz")
        page.get_by_role("button", name="Predict").click()
        expect(page.locator("#predictions tbody tr")).to_have_count(20, timeout=300_000)

        route = "/api/runs/study/searches/S01-100/predictions"
        trials = np.load(lab.data / "day2.npz")["X"]
        of_trials = client.post(route, json={"trials": trials.tolist()}).json()
        of_file = client.post(route, json={"recording": "day2.npz"}).json()
        assert of_trials["classes"] == run["searches"][0]["classes"]
        for cut, whole in zip(of_trials["predictions"], of_file["predictions"], strict=True):
            assert cut == pytest.approx({key: whole[key] for key in cut}, abs=1e-4)
        assert client.post(route, json={"trials": trials[:, :2].tolist()}).status_code == 422
