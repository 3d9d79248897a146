import socket
import stat
import time

import pytest

from hpo import InputError
from hpo.service import access, guard, server
from tests.service.lab import TOKEN


@pytest.mark.parametrize("authorization", ["", "Bearer ", "Bearer wrong", TOKEN, b"Bearer \xe9"])
def test_every_route_needs_the_token(lab, client, authorization):
    lab.finished_run("a")
    for path, methods in client.get("/openapi.json").json()["paths"].items():
        url = path.format(run="a", search="S01-100", path="report.html")
        for method in methods:
            headers = {"Authorization": authorization}
            answer = client.request(method, f"{url}?token={TOKEN}", headers=headers)
            assert answer.status_code == 401, url


def test_a_link_opens_one_file_for_a_while(lab, client, monkeypatch):
    lab.finished_run("a")
    links = {file["path"]: file["url"] for file in client.get("/api/runs/a").json()["files"]}
    link = links["report.html"]
    del client.headers["Authorization"]
    assert TOKEN not in link
    assert client.get(link.replace("report.html", "manifest.json")).status_code == 401
    assert client.post(link).status_code == 401
    now = time.time()
    for hours, status in [(0.9, 200), (2, 401)]:
        monkeypatch.setattr(time, "time", lambda hours=hours: now + hours * 3600)
        assert client.get(link).status_code == status


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:9000", "Origin": "http://localhost:9000"}, 200),
        ({"Host": "[::1]:8765"}, 200),
        ({"Host": "Lab.example"}, 200),
        ({"Origin": "https://lab.example"}, 200),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Host": "[bad"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:9000"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_other_sites_are_refused_even_with_the_token(lab, headers, status):
    answer = lab.client(["lab.example"]).get("/api/runs", headers=headers)
    assert answer.status_code == status
    assert "access-control-allow-origin" not in answer.headers


@pytest.mark.parametrize("chunked", [False, True])
@pytest.mark.parametrize("path", ["/api/runs", "/api/runs/a/searches/S01-100/predictions"])
def test_a_large_body_is_refused(lab, client, monkeypatch, path, chunked):
    monkeypatch.setattr(guard, "MAX_TRIALS_BYTES", 1_050_000)
    lab.finished_run("a")
    chunks = [b" " * 100_000] * 11
    answer = client.post(path, content=iter(chunks) if chunked else b"".join(chunks))
    assert answer.status_code == 413


def test_the_page_is_open_and_may_not_be_framed(client):
    answer = client.get("/", headers={"Authorization": ""})
    assert answer.status_code == 200
    assert "frame-ancestors 'none'" in answer.headers["content-security-policy"]


def test_the_token_is_made_once_and_kept_private(tmp_path):
    token = access.stored_token(tmp_path)
    assert len(token) == 48
    assert access.stored_token(tmp_path) == token
    assert stat.S_IMODE((tmp_path / access.TOKEN_FILE).stat().st_mode) == 0o600


def test_a_start_that_cannot_work_says_why(lab):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        given = {"results": lab.results, "data_root": lab.data, "host": "127.0.0.1"}
        given |= {"port": taken.getsockname()[1], "allowed_hosts": [], "run_options": []}
        with pytest.raises(InputError, match="another --port"):
            server.serve(**given)
        with pytest.raises(InputError, match="not a folder"):
            server.serve(**given | {"data_root": lab.data / "missing"})
        with server._claim(lab.results), pytest.raises(InputError, match="Another hpo serve"):
            server.serve(**given)
