"""What lies between a client and its head: gateways and proxies, played by servers on loopback."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from foha_dist.service import client


@contextlib.contextmanager
def server(*codes):
    """Yield a URL that answers with these codes and then with 200, and the tokens that it got."""
    heard = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response([*codes, 200][min(len(heard), len(codes))])
            heard.append(self.headers["Authorization"])
            self.end_headers()
            self.wfile.write(b'{"ray_version": "2"}')

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as made:
        threading.Thread(target=made.serve_forever, args=(0.01,), daemon=True).start()
        yield f"http://127.0.0.1:{made.server_port}", heard
        made.shutdown()


@pytest.fixture(autouse=True)
def _token_and_no_pauses(monkeypatch):
    monkeypatch.setenv("RAY_AUTH_TOKEN", "secret")
    monkeypatch.setattr(client, "RETRY_PAUSES_SECONDS", (0, 0, 0))


def test_502_and_503_are_retried_but_not_for_ever():
    with server(502, 503) as (url, heard):
        client.HeadClient(url)
    assert heard == ["Bearer secret"] * 3
    with (
        server(*[503] * 9) as (url, heard),
        pytest.raises(client.HeadUnreachable, match="HTTP 503"),
    ):
        client.HeadClient(url)
    assert len(heard) == 4


@pytest.mark.parametrize("host", ["127.0.0.1", "localhost"])
def test_the_token_for_a_local_head_goes_to_no_proxy(host, monkeypatch):
    with server() as (proxy, overheard), server() as (url, heard):
        for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
            monkeypatch.setenv(name, proxy)
        for name in ("no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        client.HeadClient(url.replace("127.0.0.1", host))
    assert (heard, overheard) == (["Bearer secret"], [])
