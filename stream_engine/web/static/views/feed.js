// The recent records of one topic, with filters.

import { get } from "../api.js";
import { html } from "../dom.js";
import { time } from "../format.js";
import { Panel } from "../panel.js";
import { card, choice, empty, field, form, heading, pager, textInput } from "../parts.js";
import { remember } from "../places.js";
import { heldNote, recordList } from "../records.js";

const PAGE = 40;

const FEEDS = {
  alerts: { about: "What the rules say has happened. Click one to see its evidence.", statuses: ["raised", "retracted"] },
  predictions: {
    about: "What the rules expect to happen, and what came of it.",
    statuses: ["open", "fulfilled", "expired", "retracted"],
  },
  associations: { about: "Links and attributes that the rules deduce.", statuses: ["deduced", "invalidated"] },
  invalidations: { about: "Associations that no longer hold. Click one to see the updates that ended it.", statuses: [] },
  violations: { about: "Denials that match, attributes whose values conflict, and values that improve for ever.", statuses: ["raised", "cleared"] },
  rejected: { about: "Messages that could not be read, and events that came late.", statuses: ["rejected", "late"] },
};

export function feed({ view, title, parameters: { graph, status, rule, node, q, cursor } }, signal) {
  const { about, statuses } = FEEDS[view];
  const panel = new Panel("feed", signal);
  const show = (filters) => {
    const load = (signal) => get(`feeds/${view}`, { graph, limit: PAGE, ...filters }, signal);
    panel[filters.cursor ? "show" : "follow"](load, (page) => drawPage(view, page, filters));
  };
  const refilter = (filters) => {
    remember({ ...filters, cursor: null });
    show(filters);
  };
  const controls = form(refilter,
    field("Contains", textInput("q", q, "Any text", { type: "search" })),
    statuses.length > 0 && field("Status", choice("status", [["", "Any"], ...statuses.map((name) => [name, name])], status)),
    view !== "rejected" && field("Node", textInput("node", node, "An exact id")),
    view !== "rejected" && view !== "invalidations" && field("Rule", textInput("rule", rule, "An exact name")));
  controls.addEventListener("input", () => controls.requestSubmit());
  show({ status, rule, node, q, cursor });
  return [heading(title, about), controls, panel.element];
}

function drawPage(view, { items, next, watermark }, filters) {
  const filtered = Object.values(filters).some(Boolean);
  const nothing = filtered
    ? empty("Nothing matches", "A feed holds only its newest records. Explore shows all that stands for a node.")
    : empty("Nothing yet", "Records appear here as soon as they are published.");
  const now = view === "predictions" && watermark != null && html("span", { class: "key claim" }, `watermark ${time(watermark)}`);
  return [
    card(filters.cursor ? "Older records" : "Newest first", [!filters.cursor && heldNote(), now],
      items.length ? recordList("feed", items, watermark) : nothing),
    pager(view, filters, next, ["Newest", "Older"]),
  ];
}
