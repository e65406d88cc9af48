// The small pieces that views are made of.

import { html, svg } from "./dom.js";
import { attributeText, entriesText, shorten } from "./format.js";
import { address } from "./places.js";

export function heading(title, subtitle, ...controls) {
  return html("div", { class: "heading" },
    html("div", null, html("h1", null, title), subtitle && html("p", null, subtitle)),
    controls);
}

export function card(title, aside, ...content) {
  return html("section", { class: "card", "data-key": title },
    html("header", null, html("h2", null, title), aside && html("div", { class: "aside" }, aside)),
    content);
}

export function empty(title, hint) {
  return html("div", { class: "empty" }, html("strong", null, title), hint && html("p", null, hint));
}

export const notice = (tone, ...content) => html("p", { class: `notice ${tone}` }, content);
export const badge = (tone, text = tone) => html("span", { class: `badge ${tone}` }, text);
export const muted = (...content) => html("span", { class: "muted" }, content);

export function field(label, control, wide = false) {
  control.setAttribute("aria-label", label);
  return html("label", { class: wide ? "field wide" : "field" }, html("span", null, label), control);
}

export function textInput(name, value, placeholder, attributes) {
  return html("input", { name, value, placeholder, autocomplete: "off", spellcheck: "false", ...attributes });
}

/** `options` are pairs of a value and its text. */
export function choice(name, options, chosen) {
  return html("select", { name },
    options.map(([value, text]) => html("option", { value, selected: value === chosen }, text)));
}

/** A form that gives its values to `submit` as they stand at that moment. */
export function form(submit, ...content) {
  const onsubmit = (event) => {
    event.preventDefault();
    submit(Object.fromEntries(new FormData(event.target)));
  };
  return html("form", { class: "controls", onsubmit }, content);
}

/** A title that ends in `#` heads a column of numbers. Rows are `{key, cells}`. */
export function table(titles, rows) {
  const alignment = (column) => titles[column].endsWith("#") && "number";
  return html("div", { class: "scroll" },
    html("table", null,
      html("thead", null, html("tr", null, titles.map((title, column) =>
        html("th", { scope: "col", class: alignment(column) }, title.replace(/#$/, ""))))),
      html("tbody", null, rows.map(({ key, cells }) =>
        html("tr", { "data-key": key }, cells.map((cell, column) => html("td", { class: alignment(column) }, cell)))))));
}

export const nodeLink = (node) => html("a", { class: "node", href: address("explore", { node }) }, node);
export const ruleLink = (rule) => html("a", { class: "rule-name", href: address("rules", { q: rule }) }, rule);

/** A fact, with its nodes as plain text or as whatever `showNode` makes of them. */
export function factLine(fact, showNode = (node) => html("bdi", { class: "node" }, node)) {
  if ("src" in fact) {
    const arrow = html("span", { class: "arrow" }, fact.label);
    const attrs = fact.attrs && [" ", html("code", null, shorten(entriesText(fact.attrs), 400))];
    return html("span", { class: "fact" }, showNode(fact.src), " ", arrow, " ", showNode(fact.dst), attrs, fact.model && muted(` by ${fact.model}`));
  }
  if ("same" in fact) return html("span", { class: "fact" }, showNode(fact.node), muted(" is "), showNode(fact.same));
  return html("span", { class: "fact" }, showNode(fact.node), " ", html("code", null, attributeText(fact)));
}

export function bindings(match, showNode = (node) => html("bdi", { class: "node" }, node)) {
  return html("span", { class: "bindings" },
    Object.entries(match).map(([name, node]) => html("span", null, muted(name, " = "), showNode(node), " ")));
}

/** Links to the first page and the next one. */
export function pager(view, parameters, next, [firstText, nextText] = ["First page", "Next page"]) {
  if (!parameters.cursor && !next) return null;
  const link = (text, cursor) =>
    html("a", { class: "button", "data-key": text, href: address(view, { ...parameters, cursor }) }, text);
  return html("nav", { class: "pager", "aria-label": "Pages" },
    parameters.cursor && link(firstText, null), next && link(nextText, next));
}

/** A bar that is solid up to `low` and pale up to `high`, both between 0 and 1. */
export function meter(low, high = low) {
  const bar = (kind, share) => svg("rect", { class: kind, width: `${share * 100}%`, height: 8, rx: 4 });
  return svg("svg", { class: "meter", height: 8, "aria-hidden": "true" },
    bar("track", 1), bar("possible", high), bar("certain", low));
}
