// Records as rows of a list. A row that can be explained is a link to its explanation.

import { timeline } from "./charts.js";
import { html, prose } from "./dom.js";
import { constant, count, entriesText, percent, plural, shorten, time } from "./format.js";
import { badge, bindings, factLine, muted } from "./parts.js";
import { address } from "./places.js";

const REASONS = { superseded: "superseded", unsupported: "no longer supported" };

export const whyAddress = (record) => address("why", { record: JSON.stringify(record) });

/** What a record is about: its fact, the trigger of an alert, or the match of a denial. */
export function subject(record, showNode) {
  const fact = record.fact ?? record.trigger;
  return fact ? factLine(fact, showNode) : bindings(record.match ?? {}, showNode);
}

function ground({ rule, confidence, reason, kind }) {
  if (rule) return html("span", { class: "rule-name" }, rule, confidence != null && ` · ${percent(confidence)}`);
  return muted(kind === "violation" ? "conflicting values" : REASONS[reason]);
}

function detail(record, watermark) {
  if (record.kind === "prediction") return timeline(record, watermark);
  if (record.kind === "alert") {
    return html("span", null, record.late && [badge("late"), " "], html("code", null, shorten(entriesText(record.values), 120)));
  }
  if (record.reason === "diverges") return muted("its value improves for ever");
  if (record.model_agrees === false) return muted("the model disagrees");
  if (record.values) return html("code", null, record.values.map(constant).join(" ≠ "));
  return muted(record.fact && record.match && shorten(Object.values(record.match).join(", "), 60));
}

function refusal({ kind, reason, source, watermark, input }) {
  const place = Object.entries(source ?? {}).map((pair) => pair.join(" ")).join(", ");
  return html("span", { class: "refusal" },
    kind === "late" ? `The event was applied, but came after the watermark had reached ${time(watermark)}.` : prose(reason),
    place && muted(` (${place})`),
    html("code", null, shorten(typeof input === "string" ? input : JSON.stringify(input), 400)));
}

function row(record, watermark) {
  if (record.kind === "gap") {
    return html("li", { class: "gap" }, `${plural(record.skipped, "record")} came too fast for this feed. The topic has them all.`);
  }
  const batch = html("span", { class: "batch" }, record.batch != null && `batch ${count(record.batch)}`);
  if (!record.status) return html("li", null, html("div", { class: "record" }, badge(record.kind), refusal(record), batch));
  return html("li", { "data-key": `${record.id} ${record.status} ${record.batch}` },
    html("a", { class: "record", href: whyAddress(record) },
      badge(record.status), subject(record), ground(record), detail(record, watermark), batch));
}

export function recordList(name, records, watermark) {
  return html("ul", { class: "records", "data-moving": name }, records.map((record) => row(record, watermark)));
}

export const heldNote = () => html("span", { class: "held" }, "Paused while you are in the list");
