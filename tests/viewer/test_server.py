import socket
import sys
from contextlib import closing
from http.client import HTTPConnection
from urllib.parse import urlsplit

from browser import viewer

SOCKET = {
    "Upgrade": "websocket",
    "Connection": "Upgrade",
    "Sec-WebSocket-Key": "dGhlIHNhbXBsZSBub25jZQ==",
    "Sec-WebSocket-Version": "13",
}


def test_only_the_token_and_this_origin_get_in(saved):
    with viewer(saved) as server:
        address = urlsplit(server.address)
        assert address.hostname == "127.0.0.1"

        def status(path, **headers):
            with closing(HTTPConnection(address.netloc, timeout=60)) as connection:
                connection.request("GET", path, headers=headers)
                return connection.getresponse().status

        token, own = f"?{address.query}", f"http://{address.netloc}"
        assert status(f"/{token}") == status("/static/js/bokeh.min.js") == 200
        assert status(f"/{token}", Host="localhost:9000") == 200  # as through a tunnel
        assert status(f"/ws{token}", Origin=own, **SOCKET) == 101
        refused = [
            status("/"),
            status("/?token=wrong"),
            status("/ws", Origin=own, **SOCKET),
            status(f"/ws{token}", Origin="http://other.invalid", **SOCKET),
            status(f"/ws{token}", Origin="http://127.0.0.1:1", **SOCKET),
            status(f"/{token}", Host="other.invalid"),
            *(
                status(path + token)
                for path in ("/units.h5", "/autoload.js", "/static/../units.h5")
            ),
        ]
        assert set(refused) == {403}


def test_what_stands_in_the_way_gets_one_line(saved, command, monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        status, _, err = command("view", saved, "--port", busy.getsockname()[1])
    assert status == 1 and "busy" in err and err.count("\n") == 1
    assert "is a result" in command("view", saved, "--polarity", "negative")[2]
    assert "absent.raw" in command("view", saved, "--recording", "absent.raw")[2]
    monkeypatch.setitem(sys.modules, "bokeh", None)
    err = command("view", saved)[2]
    assert "[view]" in err and err.count("\n") == 1
