import json
import ssl
from pathlib import Path
from random import Random

import dask
import distributed
import psutil
import pytest
from distributed import Security

from stream_engine.cli import main
from stream_engine.cluster.backfill.cluster import connect
from stream_engine.cluster.backfill.needs import for_prediction
from stream_engine.cluster.backfill.slicing import SliceableHistory
from stream_engine.formats.files.loading import load
from stream_engine.formats.tables.options import ReadOptions
from stream_engine.language.parser import parse_rules

RULES = """
RULE relay ON (b)-[:p]->(c) MATCH (a)-[:p WITHIN [-20s, -1s]]->(b) PREDICT (a)-[:p]->(c) WITHIN [1s, 30s];
RULE silence ON (a)-[:p]->(b) WHERE NOT EXISTS { (b)-[:p WITHIN [0, 5s]]->() } PREDICT (b)-[:p]->(a) WITHIN [5s, 1m];
RULE mutual MATCH (a)-[:p]->(b)-[:p]->(a) DEDUCE (a)-[:knows]->(b);
"""


@pytest.fixture(scope="module")
def cluster():
    with connect(None, 2) as client:
        yield client


@pytest.fixture
def scheduler(cluster):
    """The flag for the shared cluster, whose credentials are meanwhile in Dask's configuration."""
    keys = cluster.security
    tls = {"ca-file": keys.tls_ca_file, "client.cert": keys.tls_client_cert, "client.key": keys.tls_client_key}
    with dask.config.set({f"distributed.comm.tls.{name}": text for name, text in tls.items()}):
        yield ["--scheduler", cluster.scheduler.address]


@pytest.fixture
def arguments(tmp_path):
    """A history so much longer than the windows that there are more slices than workers."""
    random = Random(0)
    rows = [f"n{random.randrange(6)},p,n{random.randrange(6)},{t // 2 * 5}\n" for t in range(600)]
    (tmp_path / "events.csv").write_text("".join(["src,label,dst,t\n", *rows]))
    (tmp_path / "p.rules").write_text(RULES)
    return ["--rules", str(tmp_path / "p.rules"), str(tmp_path / "events.csv")]


def predictions(output):
    records = [record for record in map(json.loads, output.splitlines()) if record["kind"] == "prediction"]
    return sorted(json.dumps(record | {"batch": None, "match": None}, sort_keys=True) for record in records)


@pytest.mark.parametrize("more", [[], ["--finish"], ["--lateness", "20s"]], ids=str)
def test_it_prints_the_predictions_of_run(scheduler, arguments, more, capsys):
    assert main(["run", "--batch-size", "50", *arguments, *more]) == 0
    wanted = predictions(capsys.readouterr().out)
    assert main(["backfill", *scheduler, *arguments, *more]) == 0
    output = capsys.readouterr()
    assert predictions(output.out) == wanted and len(output.out.splitlines()) == len(wanted) > 1000
    assert "may differ" not in output.err


def test_the_history_has_more_slices_than_workers(arguments):
    history = SliceableHistory(load([Path(arguments[-1])], ReadOptions()), for_prediction(parse_rules(RULES)), 0)
    assert len(history.slices_for(2)) == 8


def test_a_limit_that_a_worker_hits_is_reported_in_one_line(scheduler, arguments, capsys):
    assert main(["backfill", *scheduler, "--max-results", "3", *arguments]) == 2
    assert "Rule `relay` passes the limit of 3 results in one batch" in capsys.readouterr().err


def test_the_local_cluster_listens_on_loopback_alone_and_serves_no_http(cluster):
    def listening():
        return [tuple(c.laddr) for c in psutil.Process().net_connections() if c.status == psutil.CONN_LISTEN]

    for address, sockets in cluster.run(listening).items():
        assert [f"tls://{host}:{port}" for host, port in sockets] == [address]
        assert address.startswith("tls://127.0.0.1:")
    scheduler = cluster.cluster.scheduler
    assert scheduler.address.startswith("tls://127.0.0.1:")
    assert (scheduler.http_server.address, scheduler.http_server.port) not in listening()


async def test_the_local_cluster_refuses_a_client_without_its_credentials(cluster):
    async def ask(address, context):
        async with distributed.rpc(address, connection_args={"ssl_context": context}, timeout=0.5) as server:
            return await server.identity()

    own, other = (
        keys.get_connection_args("client")["ssl_context"] for keys in (cluster.security, Security.temporary())
    )
    anonymous = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    for context in (other, anonymous):  # They trust the cluster, so that the refusal is the cluster's.
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    worker = cluster.cluster.workers[0]
    for address in (cluster.scheduler.address, worker.address, worker.worker_address):
        for scheme, context in [("tcp", None), ("tls", anonymous), ("tls", other)]:
            with pytest.raises(OSError):
                await ask(address.replace("tls", scheme), context)
        assert "type" in await ask(address, own)


def test_a_scheduler_that_needs_credentials_is_one_line(cluster, arguments, capsys):
    assert main(["backfill", "--scheduler", cluster.scheduler.address, *arguments]) == 2
    assert "distributed.comm.tls" in capsys.readouterr().err


def test_a_bad_scheduler_address_is_one_line(arguments, capsys):
    assert main(["backfill", "--scheduler", "nonsense://127.0.0.1:1", *arguments]) == 2
    assert capsys.readouterr().err.endswith("No Dask scheduler answers at nonsense://127.0.0.1:1. Check --scheduler.\n")


def test_rules_that_predict_nothing_are_refused(arguments, tmp_path, capsys):
    (tmp_path / "p.rules").write_text(RULES.splitlines()[-1])
    assert main(["backfill", *arguments]) == 2
    assert "has no PREDICT or ALERT rule" in capsys.readouterr().err
