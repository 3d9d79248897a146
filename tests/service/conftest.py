import shutil
import socket
import threading

import pytest
import uvicorn

from hpo.service import queue
from tests.service.lab import CHROMIUM_FLAGS, Lab


@pytest.fixture
def lab(tmp_path, monkeypatch):
    monkeypatch.setattr(queue, "POLL_SECONDS", 0.02)
    return Lab(tmp_path)


@pytest.fixture
def client(lab):
    with lab.client() as client:
        yield client


@pytest.fixture
def url(lab):
    server = uvicorn.Server(uvicorn.Config(lab.app(), log_level="warning", ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
        server.should_exit = True
        thread.join()


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or pytest.skip("chromium is not installed")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=CHROMIUM_FLAGS)


@pytest.fixture
def page(browser):
    """A tab. The test fails if a script does, or if anything is asked of another host."""
    faults = []

    def keep_to_loopback(route):
        faults.append(route.request.url)
        route.abort()

    with browser.new_context() as context:
        context.route(lambda url: not url.startswith("http://127.0.0.1:"), keep_to_loopback)
        context.on("weberror", lambda error: faults.append(error.error))
        yield context.new_page()
    assert faults == []
