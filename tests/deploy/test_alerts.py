"""Which alerts fire in each kind of trouble, by Prometheus's own tool."""

import shutil
import subprocess

import pytest
import yaml

from tests.docs.pages import ROOT

ALERTS = ROOT / "deploy/monitoring/alerts.yml"
RULE = '{graph="g",shard="0",rule="r"}'
# A sample a minute. `1x9` is ten samples of 1, and `0+5x9` rises by 5 in each.
WELL = {
    "up": "1x120",
    "ready": "1x120",
    "intake": "1x120",
    "problems": "0x120",
    "redis_up": "1x120",
    "graph_halted": "0x120",
    "input_lag": "20000x120",
    "journal_lag": "4x120",
    "recoveries_total": "3x120",
    "updates_total": "0+1000x120",
    "rejected_total": "0+1x120",
    'batch_latency_seconds_bucket{le="1"}': "0+100x120",
    'batch_latency_seconds_bucket{le="10"}': "0+100x120",
    'batch_latency_seconds_bucket{le="+Inf"}': "0+100x120",
    "graph_batch": "0+100x120",
    "graph_watermark_seconds": "0+60x120",
    "graph_predictions": "5x120",
    f"rule_fulfilled_total{RULE}": "0+50x120",
    f"rule_expired_total{RULE}": "0+50x120",
    'rule_confidence{rule="r"}': "0.5x120",
}
VANISHED = dict.fromkeys(WELL, "1x9 stale")
# The series that differ from WELL, the minute to look at, and all that fires then.
CASES = {
    "all is well": ({}, 100, set()),
    "all targets vanish": (VANISHED, 15, {"NoWorkers"}),
    "no target answers": (VANISHED | {"up": "1x9 0x20"}, 15, {"NoWorkers", "WorkerDown"}),
    "one of two is down": ({'up{pod="other"}': "1x9 0x20"}, 15, {"WorkerDown"}),
    "another worker has the intake": ({"intake": "0x30", 'intake{pod="other"}': "1x30"}, 20, set()),
    "the broker is down": (
        {"intake": "1x9 0x20", "problems": "0x9 1x20", "ready": "1x9 0x20"},
        21,
        {"NoIntake", "Problems", "WorkerNotReady"},
    ),
    "the intake keeps failing": ({"intake": "1x9" + " 0x2 1" * 9}, 30, {"NoIntake"}),
    "a problem comes and goes": ({"problems": "0 1 " * 15}, 20, {"Problems"}),
    "a short outage": ({"intake": "1x9 0 0 1x20", "problems": "0x9 1 1 0x20"}, 16, set()),
    "a graph is halted": ({"graph_halted": "0x9 1x20"}, 12, {"GraphHalted"}),
    "the input piles up": ({"input_lag": "0+5000x30"}, 20, {"FallingBehind"}),
    "the journal piles up": ({"journal_lag": "0+50x30"}, 20, {"FallingBehind"}),
    "batches are slow": ({'batch_latency_seconds_bucket{le="1"}': "0+50x30"}, 20, {"SlowBatches"}),
    "jobs keep failing": ({"recoveries_total": "0+10x40"}, 30, {"RecoveringOften"}),
    "Redis is down": ({"redis_up": "1x9 0x20"}, 16, {"RedisDown"}),
    "messages are rejected": ({"rejected_total": "0+50x30"}, 20, {"RejectingMessages"}),
    "the watermark stands": ({"graph_watermark_seconds": "7x120"}, 80, {"WatermarkStuck"}),
    "a rule drifts": ({f"rule_fulfilled_total{RULE}": "0+5x120"}, 80, {"RuleDrift"}),
}


def selector(series):
    name, _, labels = series.removesuffix("}").partition("{")
    return f'{name if name == "up" else "stream_engine_" + name}{{job="stream-engine",instance="a",{labels}}}'


@pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool, which is part of Prometheus")
@pytest.mark.parametrize("case", CASES)
def test_exactly_the_right_alerts_fire(case, tmp_path):
    changes, minute, firing = CASES[case]
    series = [{"series": selector(name), "values": values.strip()} for name, values in (WELL | changes).items()]
    check = {
        "expr": 'group by (alertname) (ALERTS{alertstate="firing"})',
        "eval_time": f"{minute}m",
        "exp_samples": [{"labels": f'{{alertname="StreamEngine{name}"}}', "value": 1} for name in firing],
    }
    test = {
        "rule_files": [str(ALERTS)],
        "tests": [{"interval": "1m", "input_series": series, "promql_expr_test": [check]}],
    }
    (tmp_path / "test.yml").write_text(yaml.safe_dump(test))
    done = subprocess.run(["promtool", "test", "rules", tmp_path / "test.yml"], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def test_every_alert_has_a_case():
    (group,) = yaml.safe_load(ALERTS.read_text())["groups"]
    tested = {f"StreamEngine{name}" for _, _, firing in CASES.values() for name in firing}
    assert tested == {rule["alert"] for rule in group["rules"]}
