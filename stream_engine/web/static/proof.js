// Draws a proof: the conclusion on the left, and what each step rests on to its right, down to given facts.

import { html, svg } from "./dom.js";
import { drawGraph } from "./drawing.js";
import { attributeText, entriesText, factText, shorten, time } from "./format.js";
import { address } from "./places.js";
import { whyAddress } from "./records.js";

const GAP = { x: 64, y: 6 };
const MOST_DRAWN_NODES = 40;
const ROLES = {
  given: "given", evidence: "given", prediction: "predicted", term: "plain", circular: "plain", unexplored: "plain",
  alert: "bad", denial: "bad", conflict: "bad", divergence: "bad",
};
const VERBS = { alert: "raised by", denial: "raised by", divergence: "improves for ever by", term: "term of" };

const roleOf = (step) => ROLES[step.kind] ?? "deduced";
const heightOf = (step) => (step.kind === "given" ? 27 : 44);

/** The column of each step: the length of the longest chain of premises from the conclusion to it. */
function columnsOf(steps) {
  const users = steps.map(() => []);
  steps.forEach(({ premises = [] }, index) => premises.forEach((premise) => users[premise].push(index)));
  const columns = [];
  const columnOf = (index) => (columns[index] ??= Math.max(-1, ...users[index].map(columnOf)) + 1);
  return steps.map((_, index) => columnOf(index));
}

/** The middle of each step's box: leaves lie below each other, and a step lies level with those it is first to use. */
function levelsOf(steps) {
  const levels = [];
  let bottom = 2;
  const place = (index) => {
    const top = bottom;
    for (const premise of steps[index].premises ?? []) if (!(premise in levels)) place(premise);
    bottom = Math.max(bottom, top + heightOf(steps[index]) + GAP.y);
    levels[index] = (top + bottom - GAP.y) / 2;
  };
  place(0);
  return levels;
}

function statementOf(step) {
  if (step.values) return `${step.kind} ${entriesText(step.values)}`;
  return step.fact ? factText(step.fact) : `violation: ${Object.values(step.match ?? {}).join(", ")}`;
}

function groundOf({ kind, fact, rule, at }) {
  if (kind === "given") return fact.t == null ? "given" : `given, ${time(fact.t)}`;
  if (kind === "unexplored") return "deduced: click to go on from here";
  if (kind === "conflict") return "conflicting values";
  if (kind === "prediction") return `predicted by ${rule}, at ${time(at)}`;
  if (kind === "evidence") return "as it was then";
  if (kind === "circular") return "deduced in the same cycle";
  return rule ? `${VERBS[kind] ?? `${kind} by`} ${rule}` : kind;
}

/** `isRemoved` tells the given facts that a batch took away. */
export function drawProof(steps, isRemoved) {
  const [columns, levels] = [columnsOf(steps), levelsOf(steps)];
  const boxes = steps.map((step, index) => {
    const removed = step.kind === "given" && isRemoved(step.fact);
    const [statement, ground] = [shorten(statementOf(step), 48), shorten(removed ? "removed" : groundOf(step), 56)];
    const lengths = [statement.length * 7.2, ground.length * 5.9];
    const width = 26 + (step.kind === "given" ? lengths[0] + lengths[1] : Math.max(...lengths));
    return { step, statement, ground, width, role: removed ? "removed" : roleOf(step), y: levels[index] };
  });
  let right = 2 - GAP.x;
  for (let column = 0; columns.includes(column); column++) {
    const members = boxes.filter((_, index) => columns[index] === column);
    const place = { x: right + GAP.x, width: Math.max(...members.map(({ width }) => width)) };
    for (const member of members) Object.assign(member, place);
    right = place.x + place.width;
  }
  const height = Math.max(...boxes.map(({ step, y }) => y + heightOf(step) / 2)) + 2;
  return html("div", { class: "scroll", tabindex: 0 },
    svg("svg", { class: "proof", width: right + 2, height, role: "group", "aria-label": "The proof" },
      boxes.map((from) => from.step.premises?.map((premise) => wire(from, boxes[premise]))), boxes.map(drawStep)));
}

function wire(from, to) {
  const [startY, stopY, turn] = [from.y, to.y, to.x - GAP.x / 2];
  return svg("path", { class: "wire", d: `M${from.x + from.width},${startY}H${to.x - GAP.x}C${turn},${startY} ${turn},${stopY} ${to.x},${stopY}` });
}

function drawStep({ step, statement, ground, role, x, y, width }) {
  const inOneLine = step.kind === "given";
  const href = step.kind === "unexplored" && whyAddress({ kind: "association", fact: step.fact });
  return svg(href ? "a" : "g", { class: `step ${role}`, href, transform: `translate(${x} ${y})` },
    svg("title", null, `${statementOf(step)}\n${groundOf(step)}`),
    svg("rect", { y: -heightOf(step) / 2, width, height: heightOf(step), rx: 8 }),
    svg("text", { class: "statement", x: 12, y: inOneLine ? 4.5 : -3 }, statement),
    svg("text", { class: "ground", ...(inOneLine ? { x: width - 12, y: 4, "text-anchor": "end" } : { x: 12, y: 13 }) }, ground));
}

/** The facts of a proof as the piece of the graph that they are, or null if that would be no picture. */
export function drawFacts(steps, isRemoved) {
  const [nodes, edges] = [new Map(), new Map()];
  const node = (id) => nodes.get(id) ?? nodes.set(id, { id, href: address("explore", { node: id }) }).get(id);
  for (const step of steps.filter(({ fact }) => fact)) {
    const { fact } = step;
    const role = step.kind === "given" && isRemoved(fact) ? "removed" : roleOf(step);
    if ("src" in fact) {
      node(fact.src);
      node(fact.dst);
      edges.set(JSON.stringify([fact.src, fact.label, fact.dst, role]), { src: fact.src, dst: fact.dst, label: fact.label, role });
    } else if ("same" in fact) {
      const [src, dst] = [node(fact.node).id, node(fact.same).id];
      edges.set(JSON.stringify([src, dst]), { src, dst, label: "same", role, directed: false });
    } else if ("attr" in fact) node(fact.node).note ??= { text: attributeText(fact), role };
    else node(fact.node).label = fact.label;
  }
  if (!edges.size || nodes.size > MOST_DRAWN_NODES) return null;
  return drawGraph("The facts of the proof", [...nodes.values()], [...edges.values()]);
}
