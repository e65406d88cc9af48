// Each rule: its text, its pattern drawn, what it costs, and how often it comes true.

import { get } from "../api.js";
import { precisionBar } from "../charts.js";
import { html } from "../dom.js";
import { drawGraph } from "../drawing.js";
import { count, duration, percent, plural, time } from "../format.js";
import { Panel } from "../panel.js";
import { badge, choice, empty, field, form, heading, muted, pager, textInput } from "../parts.js";
import { address, remember } from "../places.js";

const PAGE = 12;
const ORDERS = [["file", "As in the file"], ["cpu", "Most CPU time"], ["matches", "Most matches"], ["settled", "Most settled"], ["drift", "Drifting first"]];
const KINDS = { prediction: ["predicted", "predicts", "predictions"], association: ["deduced", "deduces", "associations"], violation: ["bad", "checks", "violations"], alert: ["alerted", "alerts", "alerts"] };

const KEYWORDS = `RULE ON MATCH LET WHERE DEDUCE PREDICT ALERT WITHIN CONFIDENCE BY OF ONCE PER FOR GRACE AND OR NOT EXISTS IN IS NULL
  FALSE TIME COUNT SUM MIN MAX AVG DISTINCT CASE WHEN THEN ELSE END ORDER SIMPLE STARTS ENDS WITH CONTAINS`;
const TOKENS = new RegExp([
  "(?<label>[:|](?:`[^`]*`|[\\p{L}\\p{N}_]+))",
  "(?<literal>'(?:\\\\.|[^'\\\\])*'|\\b\\d[\\d.]*(?:ms|[smhdw])?\\b)",
  `(?<keyword>\\b(?:${KEYWORDS.replaceAll(/\s+/g, "|")})\\b)`,
  "(?<text>`[^`]*`|[\\p{L}\\p{N}_]+|[^])",
].join("|"), "gu");

export function rules({ parameters: { graph, q, order, cursor } }, signal) {
  const panel = new Panel("rules", signal);
  const show = (filters) =>
    panel.follow((signal) => get("rules", { graph, limit: PAGE, ...filters }, signal), (page) => drawPage(page, filters));
  const refilter = (filters) => {
    remember({ ...filters, cursor: null });
    show(filters);
  };
  const controls = form(refilter,
    field("Name or label", textInput("q", q, "Any", { type: "search" })), field("Order", choice("order", ORDERS, order)));
  controls.addEventListener("input", () => controls.requestSubmit());
  show({ q, order, cursor });
  return [heading("Rules", "The rules in force on this graph.", controls), panel.element];
}

function drawPage({ items, total, next }, filters) {
  if (!items.length) {
    return filters.q ? empty("No rule matches", "Try a part of its name, or one of its labels.") : empty("There are no rules");
  }
  return [
    total > PAGE && muted(plural(total, "rule")),
    // In the file's order nothing moves, so the figures may go on changing under the pointer.
    html("div", { class: "stack", "data-moving": (filters.order ?? "file") !== "file" && "rules" }, items.map(ruleCard)),
    pager("rules", filters, next),
  ];
}

function highlight(text) {
  return [...text.matchAll(TOKENS)].map(({ 0: token, groups }) => {
    const kind = Object.keys(groups).find((name) => groups[name] !== undefined);
    return kind === "text" ? token : html("span", { class: kind }, token);
  });
}

/** A rule's text. A long line wraps between its paths or its conditions, where it can. */
function source(text) {
  return html("pre", { class: "source" }, text.split("\n").map((line) =>
    html("div", { class: "line" }, line.split(/(?<=\), )|(?<=\S )(?=AND |OR |WHERE )/).map((part) => html("span", null, highlight(part))))));
}

export function driftBadge({ precision }) {
  return precision?.drift && badge(precision.drift === "below" ? "warn" : "good", `drift: ${precision.drift} its claim`);
}

export function precisionKey() {
  return [html("span", { class: "key live" }, "live"), html("span", { class: "key claim" }, "claimed")];
}

function ruleCard(rule) {
  const [tone, verb, feed] = KINDS[rule.kind];
  const { precision, pattern } = rule;
  const item = (name, value, wide) => html("div", { class: wide && "grow" }, html("dt", null, name), html("dd", null, value));
  return html("article", { class: "card rule-card", "data-key": rule.name },
    html("header", null,
      html("div", { class: "aside" }, html("h2", null, rule.name), badge(tone, verb), driftBadge(rule)),
      html("div", { class: "aside" },
        html("a", { href: address(feed, { rule: rule.name }) }, "Its results"),
        html("a", { href: address("try", { text: rule.text }) }, "Try a change"))),
    html("div", { class: "columns" }, source(rule.text), drawGraph(`The pattern of ${rule.name}`, pattern.nodes, pattern.edges)),
    html("dl", { class: "facts" },
      item("Matches", count(rule.matches)),
      rule.alerts && [item("Raised", count(rule.alerts.raised)), item("Retracted", count(rule.alerts.retracted))],
      item("CPU time", duration(rule.cpu_s)),
      rule.confidence != null && item("Claimed confidence", percent(rule.confidence)),
      precision && [
        item("Live precision", precision.settled
          ? [percent(precision.value), muted(` (${percent(precision.low)} to ${percent(precision.high)})`)]
          : muted("nothing has settled")),
        item(precision.since == null ? "Came true, since the graph began" : `Came true, since ${time(precision.since)}`,
          `${count(precision.fulfilled)} of ${count(precision.settled)}`),
        item(html("span", { class: "aside" }, precisionKey()), precisionBar(rule), true),
      ]));
}
