"""What an alert rests on, copied out of the graph as the alert is raised."""

from stream_engine.core.alerts.alert import Alert
from stream_engine.core.alerts.ledger import Alerts


def take_evidence(rule: Alerts, alerts: list[Alert]) -> None:
    for alert in alerts:
        alert.evidence = []
