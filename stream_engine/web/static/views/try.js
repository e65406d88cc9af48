// Runs a pattern or a draft rule on the live graph, and publishes nothing.

import { post } from "../api.js";
import { html } from "../dom.js";
import { constant, count, entriesText, plural, time } from "../format.js";
import { Panel } from "../panel.js";
import { badge, bindings, card, empty, factLine, field, form, heading, muted, nodeLink, notice, table } from "../parts.js";
import { remember } from "../places.js";

const MOST_ROWS = 100;
const PLACEHOLDER = "MATCH (a)-[e]->(b)\n\nor\n\nRULE draft MATCH (a)-[:friend]->(b) DEDUCE (b)-[:friend]->(a);";
const CUT = {
  rows: `There are more than these ${MOST_ROWS}. Add a condition to see others.`,
  time: "The time limit stopped the search, so there may be more. Labels and ids make it faster.",
};

export function tryOut({ parameters: { graph, text } }, signal) {
  const panel = new Panel("trial", signal);
  const run = ({ text }) => {
    remember({ text });
    if (/^\s*(RULE|KEEP|MODEL|PRIVATE|INPUT)\b/i.test(text.replace(/\/\/.*|\/\*[^]*?\*\//g, ""))) {
      panel.show((signal) => post("draft", { graph }, { rule: text, limit: MOST_ROWS }, signal), drawDraft);
    } else panel.show((signal) => post("query", { graph }, { pattern: text, limit: MOST_ROWS }, signal), drawMatches);
  };
  const onkeydown = (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && event.target.form.requestSubmit();
  const box = html("textarea", { name: "text", rows: 7, required: true, spellcheck: "false", placeholder: PLACEHOLDER, onkeydown }, text);
  panel.put(empty("Nothing has run yet", "A pattern lists its matches. A rule lists what one step of it would give."));
  return [
    heading("Try", "Run a pattern or a draft rule on the live graph. Nothing is published."),
    form(run, field("Pattern or rule", box, true), html("button", { class: "primary" }, "Run"), muted("or Ctrl+Enter")),
    panel.element,
  ];
}

function cell(value) {
  if (typeof value === "string") return nodeLink(value);
  if (Number.isInteger(value)) return count(value);
  if (value?.[0]?.src) return value.map((edge) => html("div", null, cell(edge)));
  if (value?.src === undefined) return html("code", null, constant(value ?? null));
  return [factLine(value), value.t != null && muted(` ${time(value.t)}`)];
}

function results(title, titles, rows, truncated) {
  return card(title, plural(rows.length, "row"),
    truncated && notice("warn", CUT[truncated]),
    rows.length ? table(titles, rows.map((cells) => ({ cells }))) : !truncated && empty("Nothing matches"));
}

function drawMatches({ columns, rows, truncated }) {
  return results("Matches", columns.map((name) => `${name} `), rows.map((row) => columns.map((name) => cell(row[name]))), truncated);
}

function drawDraft({ rules }) {
  if (!rules.length) return empty("The text holds no rule");
  return rules.map(({ rule, results: found, truncated }) =>
    results(rule, ["Result", "Match", ""], found.map(({ fact, values, match, at, known }) => [
      values ? [badge("alerted", "alert"), " ", html("code", null, entriesText(values))] : fact ? factLine(fact, nodeLink) : badge("bad", "violation"),
      bindings(match, nodeLink),
      [at != null && html("span", { class: "muted nowrap" }, time(at)), " ", known != null && badge(known ? "plain" : "deduced", known ? "known" : "new")],
    ]), truncated));
}
