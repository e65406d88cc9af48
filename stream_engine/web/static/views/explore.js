// One node: what it is linked to, what it may link to next, and what is like it.

import { get } from "../api.js";
import { html } from "../dom.js";
import { drawGraph } from "../drawing.js";
import { attributeText, constant, count, plural, time } from "../format.js";
import { ring } from "../layout.js";
import { Panel } from "../panel.js";
import { badge, card, empty, factLine, heading, muted, nodeLink, notice, table } from "../parts.js";
import { address, go } from "../places.js";
import { whyAddress } from "../records.js";
import { nodeSearch } from "../search.js";
import { nodeAlerts } from "./alerts.js";
import { forecast } from "./forecast.js";
import { similarNodes, similarPairs } from "./similar.js";

const MOST_EDGES = 200;
const MOST_DRAWN_NEIGHBOURS = 22;
const ORIGINS = ["predicted", "deduced", "given"];

const TABS = {
  neighbourhood: { title: "Neighbourhood", show: neighbourhood },
  alerts: { title: "Alerts", show: nodeAlerts },
  forecast: { title: "Forecast", show: forecast },
  similar: { title: "Similar nodes", show: similarNodes },
  pairs: { title: "Similar pairs", show: similarPairs },
};

export function explore({ parameters }, signal) {
  const { graph, node } = parameters;
  const tab = Object.hasOwn(TABS, parameters.tab) ? parameters.tab : "neighbourhood";
  const open = (node) => go(address("explore", { node, tab: tab === "pairs" ? null : parameters.tab }));
  return [
    heading(node ? html("bdi", null, node) : "Explore", node ? null : "Start from any node of the live graph.", nodeSearch(graph, open, signal)),
    html("nav", { class: "tabs", "aria-label": "Questions" }, Object.entries(TABS).map(([name, { title }]) =>
      html("a", { href: address("explore", { node, tab: name }), "aria-current": name === tab && "page" }, title))),
    node || tab === "pairs" ? TABS[tab].show(parameters, signal) : startingPoints(graph, tab, signal),
  ];
}

function startingPoints(graph, tab, signal) {
  const panel = new Panel("starting-points", signal);
  panel.show((signal) => get("nodes", { graph, limit: 24 }, signal), ({ nodes }) =>
    card("Search for a node, or start from one of these", null, nodes.length
      ? html("div", { class: "chips" }, nodes.map(({ node, label }) =>
        html("a", { class: "button", href: address("explore", { node, tab }) }, html("bdi", null, node), " ", muted(label))))
      : empty("This graph has no nodes")));
  return panel.element;
}

function neighbourhood({ graph, node }, signal) {
  const panel = new Panel("neighbourhood", signal);
  panel.show((signal) => get("neighbourhood", { graph, node, limit: MOST_EDGES }, signal), drawNeighbourhood);
  return panel.element;
}

/** Where a deduced or predicted `fact` is explained. */
function reasonFor({ origin, rule, at, status }, fact) {
  if (origin === "given") return null;
  return whyAddress(origin === "deduced" ? { kind: "association", fact } : { kind: "prediction", status, rule, fact, at });
}

/** One entry for each link and origin, or deduced edge with attributes, the rarer origins first, with the number of its occurrences. */
function linksOf(edges) {
  const links = new Map();
  for (const edge of edges) {
    const { src, label, dst, origin } = edge;
    const attrs = origin === "deduced" && Object.keys(edge.attrs ?? {}).length ? edge.attrs : undefined;
    const key = JSON.stringify([src, label, dst, origin, attrs]);
    const times = (links.get(key)?.times ?? 0) + 1;
    links.set(key, { ...edge, attrs, role: origin, times, href: reasonFor(edge, { src, label, dst, attrs, model: edge.model }) });
  }
  return [...links.values()].sort((a, b) => ORIGINS.indexOf(a.origin) - ORIGINS.indexOf(b.origin) || a.label.localeCompare(b.label));
}

/** The neighbours to draw: each label and origin takes its turn, so that a common one does not crowd out the rest. */
function neighboursToDraw(centre, links) {
  const taken = new Map();
  const turns = links.map(({ src, dst, label, origin }) => {
    const kind = `${origin} ${label}`;
    taken.set(kind, (taken.get(kind) ?? 0) + 1);
    return { id: src === centre ? dst : src, turn: taken.get(kind) };
  }).filter(({ id }) => id !== centre);
  const ids = (list) => [...new Set(list.map(({ id }) => id))];
  const drawn = ids(turns.toSorted((a, b) => a.turn - b.turn)).slice(0, MOST_DRAWN_NEIGHBOURS);
  return { drawn: ids(turns).filter((id) => drawn.includes(id)), total: ids(turns).length };
}

function drawNeighbourhood({ node, label, labels: further = [], attrs, nodes, edges, truncated }) {
  const links = linksOf(edges);
  const { drawn, total } = neighboursToDraw(node, links);
  const labels = new Map(nodes.map((other) => [other.node, other.label]));
  const shown = new Set([node, ...drawn]);
  const picture = drawGraph(`The neighbours of ${node}`,
    [{ id: node, label, focal: true }, ...drawn.map((id) => ({ id, label: labels.get(id), href: address("explore", { node: id }) }))],
    links.filter(({ src, dst }) => shown.has(src) && shown.has(dst)), ring(shown.size));
  const whyLink = (href) => href && html("a", { href }, "Why");
  const attributeRows = attrs.map((attribute) => {
    const { attr, op, value, other, origin } = attribute;
    const shown = op ? attributeText({ attr: "", op, value, other }).trim() : constant(value);
    const text = value === null && !op ? muted("required, but unknown") : html("code", null, shown);
    return { cells: [attr, text, badge(origin), whyLink(reasonFor(attribute, { node, attr, op, other, value: other ? undefined : value }))] };
  });
  const linkRows = links.map((link) => {
    const when = link.times > 1 ? `${count(link.times)} times` : (link.t ?? link.at) != null && time(link.t ?? link.at);
    return { cells: [factLine(link, nodeLink), badge(link.origin), html("span", { class: "muted nowrap" }, when), whyLink(link.href)] };
  });
  return [
    truncated && notice("warn", `This node has more edges than the ${count(edges.length)} shown. A pattern under Try finds any of them.`),
    card([label, ...further].filter(Boolean).join(", ") || "Node", total > drawn.length ? `${drawn.length} of ${plural(total, "neighbour")} drawn` : plural(total, "neighbour"), picture),
    html("div", { class: "columns uneven top" },
      card("Edges", null, linkRows.length ? table(["Edge", "Origin", "When", ""], linkRows) : empty("It has no edges")),
      card("Attributes", null, attributeRows.length ? table(["Name", "Value", "Origin", ""], attributeRows) : empty("It has no attributes"))),
  ];
}
