// An alert's values and evidence, shown from its record alone; and the alerts about a node.

import { get } from "../api.js";
import { html } from "../dom.js";
import { constant, count, plural, time } from "../format.js";
import { Panel } from "../panel.js";
import { card, empty, factLine, muted, nodeLink, notice, pager, table } from "../parts.js";
import { drawFacts } from "../proof.js";
import { recordList } from "../records.js";

const PAGE = 40;

export function drawAlert({ status, values, late, truncated, evidence, evidence_count: total }) {
  const valueRows = Object.entries(values).map(([name, value]) => ({
    cells: [name, value === null ? muted("missing") : html("code", null, constant(value))],
  }));
  const picture = evidence && drawFacts(evidence.map((fact) => ({ kind: "given", fact })), () => false);
  const cards = [
    picture && card("In the graph", null, picture),
    valueRows.length > 0 && card("Values", null, table(["Name", "Value"], valueRows)),
  ].filter(Boolean);
  return [
    late && notice("warn", "Its trigger came late, so it was matched once, against the events that were still kept."),
    truncated && notice("warn", "The record was too large for Kafka, so its long lists and texts were cut."),
    status === "retracted" && notice("warn",
      "Before its trigger was sealed, it lost its last match, its values changed, or ONCE PER kept another. The record that raised it has the evidence."),
    html("div", { class: cards.length === 2 ? "columns uneven" : "stack" }, cards),
    evidence && drawEvidence(evidence, total),
  ];
}

function drawEvidence(evidence, total) {
  const rows = evidence.map((fact) => ({
    cells: [factLine(fact, nodeLink), fact.t != null && html("span", { class: "muted nowrap" }, time(fact.t)), muted(fact.id)],
  }));
  const shown = evidence.length < total ? `${count(evidence.length)} of ${plural(total, "fact")}` : plural(total, "fact");
  return card("Evidence", `${shown}, as they were when it was raised`, table(["Fact", "When", "Id"], rows));
}

export function nodeAlerts({ graph, node, cursor }, signal) {
  const panel = new Panel("alerts", signal);
  panel.show((signal) => get("alerts", { graph, node, cursor, limit: PAGE }, signal), ({ items, next }) => [
    card("Alerts", "Newest first, without those that were retracted",
      items.length ? recordList("alerts", items) : empty("No recent alert names this node")),
    pager("explore", { node, tab: "alerts", cursor }, next, ["Newest", "Older"]),
  ]);
  return panel.element;
}
