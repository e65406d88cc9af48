"""What an alert rests on, copied out of the graph as the alert is raised."""

from typing import Final

import numpy as np

from stream_engine.core.alerts.alert import Alert
from stream_engine.core.alerts.ledger import Alerts
from stream_engine.core.matching.grounds import grounds
from stream_engine.core.store.reading import edge_records
from stream_engine.core.store.symbols import as_value
from stream_engine.formats.messages.times import NS_PER_MS

MOST_ITEMS: Final = 100


def take_evidence(rule: Alerts, alerts: list[Alert]) -> None:
    for alert in alerts:
        clause, member = rule.source
        store = clause.search.store
        edges, settings, alert.evidence_count = grounds(clause, member, rule, alert.row, MOST_ITEMS)
        alert.evidence = edge_records(store, np.array(edges, np.int64), NS_PER_MS)
        for node, name, key in settings:
            alert.evidence.append({"node": store.names.names[node], "attr": name, "value": as_value(key)})
