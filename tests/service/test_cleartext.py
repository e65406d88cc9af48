"""Beyond loopback, no secret goes without TLS unless the user says so. Settings alone connect to nothing."""

import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from stream_engine.cli import main
from stream_engine.errors import InputError
from stream_engine.service.settings import ServeSettings
from stream_engine.web import server
from tests.demo.running import ELSEWHERE
from tests.demo.waiting import wait_for
from tests.web.running import ServingWorker, edge

SECRET = "Open-Sesame-41"
LOGIN = {"kafka_username": "ada", "kafka_password": SECRET}


def serve_settings(**values):
    return ServeSettings(rules="unread.rules", port=0, **values)


@pytest.mark.parametrize(
    ("values", "with_tls"),
    [
        ({"kafka": "far.invalid", **LOGIN}, {"kafka_tls": True}),
        ({"kafka": "localhost,far.invalid", **LOGIN}, {"kafka_ca_file": "ca.pem"}),
        ({"kafka": "far.invalid", "kafka_sasl_mechanism": "SCRAM-SHA-512", **LOGIN}, {"kafka_tls": True}),
        ({"kafka": "far.invalid", "kafka_token_file": "token"}, {"kafka_tls": True}),
        ({"kafka": "far.invalid", "kafka_token_command": "true"}, {"kafka_tls": True}),
        ({"redis": "redis://far.invalid", "redis_password": SECRET}, {"redis": "rediss://far.invalid"}),
        ({"redis": f"redis://:{SECRET}@far.invalid"}, {"redis": f"rediss://:{SECRET}@far.invalid"}),
    ],
)
def test_a_login_on_another_machine_needs_tls_or_a_choice(values, with_tls):
    with pytest.raises(InputError, match=r"would go to far\.invalid without TLS.*--allow-cleartext") as raised:
        serve_settings(**values)
    assert SECRET not in str(raised.value)
    assert serve_settings(**values, allow_cleartext=True).allow_cleartext
    assert not serve_settings(**values | with_tls).allow_cleartext


@pytest.mark.parametrize("host", ["localhost", "127.0.0.2", "[::1]"])
def test_a_login_on_loopback_needs_neither(host):
    assert serve_settings(kafka=host, **LOGIN, redis=f"redis://:{SECRET}@{host}").kafka_login == "PLAIN"


def test_servers_that_ask_for_no_secret_need_neither():
    assert serve_settings(kafka="far.invalid", redis="redis://far.invalid").kafka_login is None


@pytest.mark.parametrize("command", [["send", "-"], ["tail", "predictions"], ["rules", "show"]], ids=str)
def test_every_command_that_logs_in_to_kafka_is_guarded(listener, command, capsys):
    login = ["--kafka-username", "ada", "--kafka-password", SECRET]
    assert main([*command, "--kafka", f"{ELSEWHERE}:{listener.server_port}", *login]) == 2
    assert "--allow-cleartext" in capsys.readouterr().err


@pytest.mark.parametrize(
    "values", [{"host": "0.0.0.0"}, {"host": "far.invalid"}, {"advertise_url": "http://far.invalid:6066"}], ids=str
)
def test_a_worker_does_not_ask_others_to_send_it_the_token_in_the_clear(values, monkeypatch):
    monkeypatch.setattr("socket.gethostname", lambda: "far.invalid")
    monkeypatch.setattr(server, "_listen", lambda *_: "a socket")
    with pytest.raises(InputError, match=r"token would go to far\.invalid.*--advertise-url.*--allow-cleartext"):
        server.check_address(serve_settings(token=SECRET, **values))
    for remedy in ({"allow_cleartext": True}, {"advertise_url": "https://far.invalid"}):
        assert server._bind(serve_settings(token=SECRET, **values | remedy)) == "a socket"


@pytest.mark.servers
def test_a_worker_does_not_pass_the_token_on_in_the_clear_by_anothers_choice(broker, redis_server, prefix, tmp_path):
    class Lax(ServingWorker):
        def prepare(self):
            return [*super().prepare(), "--allow-cleartext", "--advertise-url", f"http://{ELSEWHERE}:{self.port}"]

    def worker(kind):
        rules = "RULE r MATCH (a)-[:follows]->(b) DEDUCE (a)-[:knows]->(b);"
        return kind(tmp_path / kind.__name__, rules, broker, redis_server, "--prefix", prefix, token=SECRET)

    with worker(Lax) as lax, worker(ServingWorker) as strict:
        wait_for(lambda: [len(row["partitions"]) for row in strict.api.every("/api/workers")] == [1, 1])
        graphs = [f"g{number}" for number in range(6)]
        for graph in graphs:
            strict.api.post("/api/updates", edge("a", "follows", "b", graph=graph))
        wait_for(lambda: len(strict.api.every("/api/graphs")) == len(graphs))
        assert all(lax.api.get("/api/nodes", graph=graph)["nodes"] for graph in graphs)
        replies = {
            reply.status: reply.body for reply in (strict.api.call("GET", "/api/nodes", graph=g) for g in graphs)
        }
        assert replies.keys() == {200, 502}
        assert f"would go to {ELSEWHERE} without TLS" in replies[502]["error"]


@pytest.fixture
def listener():
    """A plain HTTP server that notes the tokens that it gets, and redirects to itself."""

    class Handler(BaseHTTPRequestHandler):
        def handle(self):
            if self.rfile.peek(1).startswith(b"P"):
                return super().handle()
            return self.wfile.write(b"HTTP/1.0 400 Not HTTP\r\n\r\n")

        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            http.tokens.append(self.headers["Authorization"])
            self.wfile.write(b"HTTP/1.0 307 Moved\r\nLocation: /again\r\n\r\n{}")

    with HTTPServer(("127.0.0.1", 0), Handler) as http:
        http.tokens = []
        threading.Thread(target=http.serve_forever, args=[0.01], daemon=True).start()
        yield http
        http.shutdown()


@pytest.mark.parametrize("command", [["query", "MATCH (x)"], ["explain", "a knows b"]], ids=str)
@pytest.mark.parametrize(
    ("host", "flags", "says", "tokens"),
    [
        (f"http://{ELSEWHERE}", ["--token", SECRET], "--allow-cleartext", []),
        (ELSEWHERE, ["--token", SECRET], "TLS with", []),
        (f"http://{ELSEWHERE}", ["--token", SECRET, "--allow-cleartext"], "307", [f"Bearer {SECRET}"]),
        ("127.0.0.1", ["--token", SECRET], "307", [f"Bearer {SECRET}"]),
        (ELSEWHERE, [], "307", [None]),
    ],
)
def test_a_command_sends_the_token_in_the_clear_only_by_choice(listener, capsys, command, host, flags, says, tokens):
    assert main([*command, "--url", f"{host}:{listener.server_port}", *flags]) == 2
    assert says in capsys.readouterr().err
    assert listener.tokens == tokens
