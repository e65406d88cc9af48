// The frame of the dashboard: navigation, the choice of graph and theme, health, and signing in.

import { get, useToken } from "./api.js";
import { html, patch, svg } from "./dom.js";
import { plural } from "./format.js";
import { repeat } from "./panel.js";
import { card, empty, field, form, muted, notice, textInput } from "./parts.js";
import { address, currentPlace, go, remember } from "./places.js";
import { explore } from "./views/explore.js";
import { feed } from "./views/feed.js";
import { overview } from "./views/overview.js";
import { rules } from "./views/rules.js";
import { tryOut } from "./views/try.js";
import { why } from "./views/why.js";

// A view is a function of the place and a signal that aborts when the user leaves. Those with an icon are in the menu.
const VIEWS = {
  overview: { title: "Overview", show: overview, icon: "M2 10h4l2.5-6 3 12 2.5-6h4" },
  rules: { title: "Rules", show: rules, icon: "M3 5h14M3 10h9M3 15h12" },
  alerts: { title: "Alerts", show: feed, section: "Feeds", icon: "M4 14.5h12l-1.5-2.5V8a4.5 4.5 0 0 0-9 0v4zM8.5 17.5h3" },
  predictions: { title: "Predictions", show: feed, icon: "M10 2.5a7.5 7.5 0 1 0 .01 0M10 6v4l3 2" },
  associations: { title: "Associations", show: feed, icon: "M5 12.5a2.5 2.5 0 1 0 .01 0M15 2.5a2.5 2.5 0 1 0 .01 0M7 13l6-6" },
  invalidations: { title: "Invalidations", show: feed, icon: "M10 2.5a7.5 7.5 0 1 0 .01 0M6.5 10h7" },
  violations: { title: "Violations", show: feed, icon: "M10 3l8 14H2zM10 8.5v3.5M10 14.5v.01" },
  rejected: { title: "Rejected", show: feed, icon: "M5 5l10 10M15 5 5 15" },
  explore: { title: "Explore", show: explore, section: "Investigate", icon: "M9 3a6 6 0 1 0 .01 0M13.5 13.5 18 18" },
  try: { title: "Try", show: tryOut, icon: "M3 5l5 5-5 5M10 15h7" },
  why: { title: "Why", show: why },
};
const THEMES = ["auto", "light", "dark"];
const THEME_KEY = "stream-engine theme";

const element = (id) => document.getElementById(id);
let showing = new AbortController();
let graphNames = [];
let signedOut = false;

function replaceView(title, build) {
  showing.abort();
  showing = new AbortController();
  document.title = `${title} · stream-engine`;
  element("view").replaceChildren(...html("div", null, build(showing.signal)).childNodes);
}

function showPlace() {
  if (signedOut) return;
  const place = currentPlace();
  const { title, show } = Object.hasOwn(VIEWS, place.view) ? VIEWS[place.view] : { title: "Not found", show: notFound };
  const followedFromView = element("view").contains(document.activeElement);
  replaceView(title, (signal) => show({ ...place, title }, signal));
  if (followedFromView) element("view").focus({ preventScroll: true });
  showMenu(place);
  showGraphs();
}

function notFound() {
  return empty("There is no such page", html("a", { href: address("overview") }, "Go to the overview"));
}

function showMenu(place) {
  patch(element("views"), Object.entries(VIEWS).map(([name, { title, icon, section }]) => [
    section && html("h2", null, section),
    icon && html("a", { href: address(name), "aria-current": name === place.view && "page" },
      svg("svg", { viewBox: "0 0 20 20", "aria-hidden": "true" }, svg("path", { d: icon })), title),
  ]));
}

function showGraphs() {
  const chosen = currentPlace().parameters.graph ?? "default";
  const names = [...new Set([...graphNames, chosen])].sort();
  patch(element("graph"), names.map((name) => html("option", { value: name, "data-key": name }, name)));
  element("graph").value = chosen;
}

async function refreshFrame() {
  if (signedOut) return;
  const health = (tone, text) => patch(element("health"), html("a", { class: `health ${tone}`, href: address("overview") }, text));
  try {
    const [{ items }, { problems }] = await Promise.all([get("graphs", { limit: 1000 }), get("problems")]);
    graphNames = items.map(({ name }) => name);
    if (document.activeElement !== element("graph")) showGraphs();
    const tone = problems.some(({ severity }) => severity === "error") ? "bad" : "warn";
    if (problems.length) health(tone, plural(problems.length, "problem"));
    else health("good", "Healthy");
  } catch {
    health("bad", "No answer");
  }
}

function askForToken() {
  if (signedOut) return;
  signedOut = true;
  const verdict = html("div", { role: "alert" });
  const submit = async ({ token }) => {
    patch(verdict);
    useToken(token.trim());
    try {
      await get("problems");
      location.reload();
    } catch (error) {
      patch(verdict, notice("bad", error.status === 401 ? "That is not the token." : error.message));
    }
  };
  const input = textInput("token", "", "", { type: "password", required: true, pattern: "[ -~]+" });
  replaceView("Sign in", () => html("div", { class: "sign-in" },
    card("Sign in", null, muted("This service asks for the token that its workers were started with."), verdict,
      form(submit, field("Token", input), html("button", { class: "primary" }, "Sign in")))));
  input.focus();
}

function setTheme(theme) {
  localStorage.setItem(THEME_KEY, theme);
  document.documentElement.dataset.theme = theme;
  element("theme").textContent = `Theme: ${theme}`;
}

function followLink(event) {
  const target = event.target.closest("a")?.getAttribute("href");
  if (!target?.startsWith("#/") || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  const leavesView = !target.startsWith(`#/${currentPlace().view}`);
  go(target);
  if (leavesView) scrollTo(0, 0);
}

async function start() {
  setTheme(localStorage.getItem(THEME_KEY) ?? "auto");
  element("theme").addEventListener("click", () =>
    setTheme(THEMES[(THEMES.indexOf(document.documentElement.dataset.theme) + 1) % THEMES.length]));
  element("skip").addEventListener("click", () => element("view").focus());
  addEventListener("unauthorized", askForToken);
  if (!currentPlace().parameters.graph) {
    await refreshFrame();
    if (graphNames.length && !graphNames.includes("default")) remember({ graph: graphNames[0] });
  }
  element("graph").addEventListener("change", ({ target }) => {
    const { view } = currentPlace();
    go(address(view === "why" ? "overview" : view, { graph: target.value }));
  });
  addEventListener("click", followLink);
  addEventListener("hashchange", showPlace);
  showPlace();
  repeat(new AbortController().signal, refreshFrame);
}

start();
