// Why a record was published: its proof, and for one that ends something, the updates that did it.

import { post } from "../api.js";
import { timeline } from "../charts.js";
import { html, prose } from "../dom.js";
import { count, entriesText, percent, time } from "../format.js";
import { Panel } from "../panel.js";
import { badge, bindings, card, empty, heading, muted, nodeLink, notice, ruleLink } from "../parts.js";
import { drawFacts, drawProof } from "../proof.js";
import { subject } from "../records.js";
import { drawAlert } from "./alerts.js";

export function why({ parameters: { graph, record: text } }, signal) {
  let record, summary;
  try {
    record = JSON.parse(text);
    summary = drawRecord(record);
    if (record.kind === "alert") summary = [summary, drawAlert(record)];
    if (record.evidence) return [heading("Why", "What this alert rested on."), summary];
  } catch {
    return [heading("Why"), empty("This address names no record", "Click a result in one of the feeds to see its proof.")];
  }
  const panel = new Panel("why", signal);
  panel.show((signal) => post("explain", { graph }, record, signal), (explanation) => drawExplanation(explanation, record));
  return [heading("Why", "What this result rests on."), summary, panel.element];
}

function drawRecord(record) {
  const { kind, status, rule, confidence, batch, at, from, to, reason } = record;
  const item = (name, value) => html("div", null, html("dt", null, name), html("dd", null, value));
  return html("section", { class: "card" },
    html("p", { class: "claim-line" }, status && badge(status), subject(record, nodeLink)),
    html("dl", { class: "facts" },
      item("Kind", kind),
      rule && item("Rule", ruleLink(rule)),
      reason && item("Reason", reason),
      confidence != null && item("Confidence", percent(confidence)),
      batch != null && item("Batch", count(batch)),
      at != null && item("Triggered", time(at)),
      from != null && [item("From", time(from)), item("To", time(to)), item("Window", timeline(record))]));
}

/** Whether `update` takes the given `fact` away. */
function removes(update, fact) {
  if ("node" in update) {
    if (update.op === "delete") return [fact.node, fact.src, fact.dst].includes(update.node);
    return update.node === fact.node && fact.attr in (update.attrs ?? {}) && update.attrs[fact.attr] !== fact.value;
  }
  const same = (key) => update[key] === undefined || update[key] === fact[key];
  return update.op === "delete" && ["src", "label", "dst", "t", "id"].every(same);
}

function drawCauses(causes, batch) {
  return card(`What ended it, in batch ${count(batch)}`, null,
    causes.length
      ? html("ul", { class: "lines", id: "causes" }, causes.map(({ update, effect }) =>
        html("li", null, "This update ", prose(effect), ":", html("pre", { class: "source" }, JSON.stringify(update)))))
      : muted("No update of that batch ended it. The rules changed, or events that it rested on were no longer kept."));
}

function drawConditions(steps) {
  return html("ul", { class: "lines" }, steps.map(({ rule, match, checks }) =>
    html("li", null, ruleLink(rule), html("div", null, bindings(match, nodeLink)),
      checks.map(({ text, count: found, values }) =>
        html("div", { class: "check" }, html("code", null, text),
          found != null && muted(` (counted ${count(found)})`), values && muted(` ${entriesText(values)}`))))));
}

function drawExplanation({ proof: { steps, truncated }, causes, as_of: asOf }, record) {
  const isRemoved = (fact) => (causes ?? []).some(({ update }) => removes(update, fact));
  const facts = drawFacts(steps, isRemoved);
  const applied = steps.filter(({ rule }) => rule);
  const cards = [
    facts && card("In the graph", null, facts),
    applied.length > 0 && card("Rules applied", null, drawConditions(applied)),
  ].filter(Boolean);
  return [
    causes && drawCauses(causes, record.batch),
    truncated && notice("warn", "This proof is longer than what is shown. Click a step at its edge to go on from there."),
    html("div", { class: cards.length === 2 ? "columns uneven" : "stack" }, cards),
    card("Proof", asOf == null ? "As the graph stands now" : `As the graph stood at batch ${count(asOf)}`, drawProof(steps, isRemoved)),
  ];
}
