import socket

import pytest

from experiments.benchmarks.synthetic_sounds import RATE, breathing
from tests.edge.server.harness import PATIENCE, TOKEN, Device, serving, upload


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with serving(tmp_path_factory.mktemp("guard"), max_upload_mb=1, max_seconds=10) as client:
        yield client


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "other.example"},
        {"Host": "localhost.other.example", "Origin": "http://localhost.other.example"},
        {"Host": "192.0.2.1"},
    ],
    ids=str,
)
def test_other_sites_can_neither_read_nor_write(client, headers):
    assert client.get("/api/recordings", headers=headers).status_code == 403
    assert client.post("/api/recordings", headers=headers, files={"file": b"x"}).status_code == 403


@pytest.mark.parametrize("host", ["localhost:9000", "LOCALHOST", "[::1]:8000", "127.0.0.1:8000"])
def test_the_servers_own_page_is_answered(client, host):
    headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
    assert client.get("/api/recordings", headers=headers).status_code == 200


def test_with_a_token_every_described_route_needs_it(tmp_path):
    with serving(tmp_path, token=TOKEN, host_names=frozenset({"ward.local"})) as client:
        assert client.get("/").status_code == 200
        described = client.get("/openapi.json").json()["paths"]
        assert {"/api/recordings", "/api/export", "/stream/v1/{recording}/samples"} <= described.keys()
        for path, methods in described.items():
            for method in methods:
                for headers in ({}, {"Authorization": f"Bearer {TOKEN}x"}, {"Authorization": b"Bearer \xe9"}):
                    address = path.format(recording="0" * 32, examination="0" * 32, event=1)
                    assert client.request(method, address, headers=headers).status_code == 401
        client.headers["Authorization"] = f"Bearer {TOKEN}"
        assert Device(client).send(0, breathing(0, 1)).status_code == 200
        for host, status in {"ward.local:8000": 200, "192.0.2.1": 200, "other.example": 403}.items():
            assert client.get("/api/status", headers={"Host": host}).status_code == status


def test_an_oversized_upload_is_refused_before_it_is_sent(client):
    with socket.create_connection(("127.0.0.1", client.base_url.port), PATIENCE) as connection:
        connection.sendall(
            b"POST /api/recordings HTTP/1.1\r\nHost: localhost\r\nContent-Length: 5000000\r\n\r\n"
        )
        assert connection.recv(12) == b"HTTP/1.1 413"


def test_an_upload_of_unstated_size_is_stopped_at_the_limit(client):
    head = b'--b\r\nContent-Disposition: form-data; name="file"; filename="a.wav"\r\n\r\n'
    headers = {"Content-Type": "multipart/form-data; boundary=b"}
    answer = client.post("/api/recordings", content=iter([head, bytes(1_100_000)]), headers=headers)
    assert answer.status_code == 413
    assert "limit of 1 MB" in answer.json()["detail"]


def test_bad_uploads_are_refused_with_the_reason_and_nothing_is_kept(client):
    refusals = {
        "long.wav is longer than the limit of 10 s": upload(client, breathing(0, 11), "long.wav"),
        "notes.txt is damaged or is not audio": upload(client, b"no sound here", "notes.txt"),
        "empty.wav is empty": upload(client, b"", "empty.wav"),
        "control characters": upload(client, breathing(0), patient="a\0b"),
        "at most 200": upload(client, breathing(0), patient="a" * 201),
        "past the limit of 10 s": Device(client).send(10 * RATE, breathing(0, 1)),
        "'file': Field required": client.post("/api/recordings"),
    }
    for reason, answer in refusals.items():
        assert answer.is_client_error
        assert reason in answer.json()["detail"]
    assert client.get("/api/recordings").json() == []
