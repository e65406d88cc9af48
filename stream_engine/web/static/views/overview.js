// The view that an operator leaves open.

import { get } from "../api.js";
import { precisionBar, summarize, timeChart } from "../charts.js";
import { html, prose } from "../dom.js";
import { bytes, compact, count, duration, percent, plural, time } from "../format.js";
import { Panel } from "../panel.js";
import { badge, card, empty, heading, muted, notice, ruleLink, table } from "../parts.js";
import { address } from "../places.js";
import { heldNote, recordList } from "../records.js";
import { driftBadge, precisionKey } from "./rules.js";

const RECENT_SAMPLES = 5;
const SHOWN_RULES = 7;
const SHOWN_GRAPHS = 12;

export function overview({ parameters: { graph } }, signal) {
  const [vitals, ruleTable, latest, cluster] = ["vitals", "top-rules", "latest", "cluster"].map((id) => new Panel(id, signal));
  vitals.follow((signal) => get("overview", { graph }, signal), drawVitals);
  ruleTable.follow((signal) => loadRules(graph, signal), drawRules);
  latest.follow((signal) => loadLatest(graph, signal), drawLatest);
  cluster.follow((signal) => Promise.all([get("workers", {}, signal), get("graphs", { limit: SHOWN_GRAPHS }, signal)]), drawCluster);
  return [
    heading("Overview", "What goes in, what comes out, and how well the rules hold."),
    vitals.element,
    html("div", { class: "columns level" }, ruleTable.element, latest.element),
    cluster.element,
  ];
}

function tile(title, figure, caption, chart, keys = []) {
  return html("section", { class: "card tile" },
    html("header", null, html("h2", null, title),
      html("div", { class: "aside" }, keys.map((key, index) => html("span", { class: `key series-${index}` }, key)))),
    html("p", { class: "figure" }, html("strong", null, figure), html("span", null, caption)),
    chart);
}

function drawVitals({ problems, history, graph }) {
  const now = history.at(-1) ?? {};
  const recent = (key) => summarize(history.slice(-RECENT_SAMPLES), key);
  const chart = (show, series) => timeChart(history, series, show);
  const [day, hour] = time(graph?.watermark).split(" ");
  const age = now.watermark_age_s == null ? "no event yet" : `${duration(Math.abs(now.watermark_age_s))} ${now.watermark_age_s < 0 ? "ahead of" : "behind"} the clock`;
  return [
    problems.map(({ severity, text }) => severity === "error"
      ? notice("bad", html("strong", null, "Problem: "), prose(text))
      : notice("warn", html("strong", null, "Warning: "), prose(text))),
    html("div", { class: "tiles" },
      tile("Throughput", compact(recent("updates_per_s")), `updates/s in, ${compact(recent("records_per_s"))} records/s out`,
        chart(compact, { "Updates/s": "updates_per_s", "Records/s": "records_per_s" }), ["in", "out"]),
      tile("Latency", duration(recent("latency_p50_s")), `median, ${duration(recent("latency_max_s"))} at most`,
        chart(duration, { Median: "latency_p50_s", Slowest: "latency_max_s" }), ["median", "slowest"]),
      tile("Lag", compact(now.input_lag), `in the input, ${compact(now.journal_lag)} in the journal`,
        chart(compact, { Input: "input_lag", Journal: "journal_lag" }), ["input", "journal"]),
      tile("Watermark", hour ?? day, age, chart(duration, { "Behind the clock": "watermark_age_s" })),
      tile("State", bytes(now.state_bytes), graph ? `${compact(graph.nodes)} nodes, ${compact(graph.edges)} edges` : "",
        chart(bytes, { State: "state_bytes" })),
      tile("Workers", count(now.workers), `using ${percent(recent("cpu_cores"))} of a core`, chart(percent, { CPU: "cpu_cores" }))),
  ];
}

async function loadRules(graph, signal) {
  try {
    return await get("rules", { graph, order: "settled", limit: SHOWN_RULES }, signal);
  } catch (error) {
    if (error.status === 404) return { items: [], total: 0 };
    throw error;
  }
}

function drawRules({ items, total }) {
  const rows = items.map((rule) => ({
    key: rule.name,
    cells: [
      [ruleLink(rule.name), " ", driftBadge(rule)],
      rule.precision ? precisionBar(rule) : muted({ violation: "checks", alert: "alerts" }[rule.kind] ?? "deduces"),
      rule.precision ? percent(rule.precision.value) : "",
      compact(rule.matches),
    ],
  }));
  return card("Rules", [precisionKey(), html("a", { href: address("rules") }, total ? `All ${count(total)}` : "All")],
    rows.length
      ? html("div", { "data-moving": "rules" }, table(["Rule", "Precision", "Live#", "Matches#"], rows))
      : empty("No rule has run on this graph", "They start with its first update."));
}

async function loadLatest(graph, signal) {
  const shares = { alerts: 1, predictions: 3, associations: 3, violations: 1 };
  const pages = await Promise.all(Object.entries(shares).map(([feed, limit]) => get(`feeds/${feed}`, { graph, limit }, signal)));
  return pages.flatMap(({ items }) => items).filter(({ kind }) => kind !== "gap").sort((a, b) => b.batch - a.batch);
}

function drawLatest(records) {
  return card("Latest results", [heldNote(), "Click one to see why"],
    records.length
      ? html("div", { class: "brief" }, recordList("latest", records))
      : empty("No results yet", prose("Send updates with `stream-engine send`, or post them to `/api/updates`.")));
}

function drawCluster([workers, graphs]) {
  const workerRows = workers.items.map((worker) => ({
    key: worker.name,
    cells: [
      html("span", { class: "node nowrap" }, worker.name),
      badge({ ready: "good", recovering: "warn", silent: "bad" }[worker.state], worker.state),
      count(worker.partitions.length), percent(worker.cpu_cores), bytes(worker.memory_bytes), duration(worker.uptime_s),
    ],
  }));
  const graphRows = graphs.items.map((graph) => ({
    key: graph.name,
    cells: [
      [html("a", { class: "node", href: address("overview", { graph: graph.name }) }, graph.name), " ", graph.error && badge("bad", "halted")],
      count(graph.batch), compact(graph.nodes), compact(graph.edges), compact(graph.deduced), compact(graph.predictions),
    ],
  }));
  return html("div", { class: "columns" },
    card("Workers", null, table(["Name", "State", "Partitions#", "CPU#", "Memory#", "Up#"], workerRows)),
    card("Graphs", graphs.next && `The first ${SHOWN_GRAPHS} of ${plural(graphs.total, "graph")}`,
      graphRows.length
        ? table(["Name", "Batch#", "Nodes#", "Edges#", "Deduced#", "Predictions#"], graphRows)
        : empty("No graph yet", "A graph starts with its first update.")));
}
