import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest

from spikegpd.workflows import _locust


@pytest.fixture
def server(raw_file, monkeypatch):
    """Serves a simulated trial on loopback in place of the real one."""
    with HTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=raw_file.parent)
    ) as http:
        threading.Thread(target=http.serve_forever, daemon=True).start()
        monkeypatch.setattr(_locust, "URL", f"http://127.0.0.1:{http.server_port}/trial.raw")
        monkeypatch.setenv("SPIKEGPD_CACHE", str(raw_file.parent / "cache"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield http
        http.shutdown()


def test_the_trial_is_fetched_checked_credited_and_reported(server, command, raw_file, monkeypatch):
    assert "wrong SHA-256" in command("demo", "--locust")[2]
    assert not Path("cache", _locust.NAME).exists()
    monkeypatch.setattr(_locust, "SHA256", hashlib.sha256(raw_file.read_bytes()).hexdigest())
    status, out, _ = command("demo", "--locust")
    assert status == 0
    assert "Pouzat" in out
    assert "4 units" in Path("spikegpd-demo/report.html").read_text()
    raw_file.unlink()
    assert _locust.locust_trial().n_samples() == 180_000


def test_offline_it_says_what_to_fetch_and_where_to_put_it(server, command, tmp_path):
    server.shutdown()
    server.server_close()
    status, _, err = command("demo", "--locust")
    assert status == 1
    assert _locust.URL in err
    assert str(tmp_path / "cache" / _locust.NAME) in err


def test_the_sum_is_the_real_trials(data):
    assert (
        hashlib.sha256((data / "locust" / _locust.NAME).read_bytes()).hexdigest() == _locust.SHA256
    )
