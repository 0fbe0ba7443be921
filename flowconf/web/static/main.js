// Polls the node, and keeps the page in step with the address bar.

import { html, render } from "./dom.js";
import { explainView, fieldsOf } from "./explain.js";
import { clock, count } from "./format.js";
import { installationView } from "./installation.js";
import { neighborsView } from "./neighbors.js";
import { rulesView } from "./rules.js";
import { sdwanView } from "./sdwan.js";
import { alerts, identity, tiles } from "./summary.js";

const [POLL, TYPING, OVERDUE, TIMEOUT] = [2000, 200, 8000, 60000];
const RULE_HINT = "Search a name, an address, a port…";
const VIEWS = new Map([
  ["rules", { api: "rules", draw: rulesView, hint: RULE_HINT }],
  ["installation", { api: "rules", draw: installationView, hint: RULE_HINT }],
  ["neighbors", { api: "neighbors", draw: neighborsView, hint: "Search an address, an AS…" }],
  ["sdwan", { api: "sdwan", draw: sdwanView, hint: "Search an edge or a group…" }],
  ["explain", { api: "explain", draw: explainView }],
]);

const $ = (id) => document.getElementById(id);
const state = { open: new Set(), packet: null, explained: null };
let summary, page, timer, watchdog;
let round = 0;

class Refusal extends Error {}

async function ask(name, parameters = {}) {
  // A relative URL would inherit a login from the address bar, which fetch refuses.
  const url = `${location.origin}/dashboard/api/${name}?${new URLSearchParams(parameters)}`;
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT) });
  const body = await response.json();
  if (response.ok) return body;
  const [error] = body["ietf-restconf:errors"].error;
  const place = error["error-path"] ? `${error["error-path"].split("/").pop()}: ` : "";
  throw new Refusal(place + error["error-message"]);
}

async function askForView() {
  const { view, q, show, offset, packet } = state;
  try {
    if (view === "explain") return packet && (await (state.explained ??= ask("explain", packet)));
    return await ask(VIEWS.get(view).api, { q, show, offset });
  } catch (error) {
    if (error instanceof Refusal) return error;
    state.explained = null;
    throw error;
  }
}

async function refresh() {
  const mine = ++round;
  clearTimeout(timer);
  watchdog ??= setTimeout(() => lost("The node is slow to answer"), OVERDUE);
  try {
    const answers = [await ask("summary"), await askForView()];
    if (mine !== round) return;
    [summary, page] = answers;
    draw();
    lost(null);
  } catch (error) {
    if (mine !== round) return;
    lost(error instanceof Refusal ? `The node refuses: ${error.message}` : "The node does not answer");
  }
  clearTimeout(watchdog);
  watchdog = null;
  if (!document.hidden) timer = setTimeout(refresh, POLL);
}

/** Old figures must never pass for live ones. */
function lost(cause) {
  document.body.classList.toggle("stale", Boolean(cause));
  const since = summary ? ` What you see is from ${clock(summary.time)}.` : "";
  render($("lost"), cause && html("p", { class: "alert error" }, `${cause}.${since}`));
  render($("pulse"), cause ? "Not live" : `Live · ${clock(summary.time)}`);
}

function draw() {
  const attention = summary.census?.attention;
  document.title = `${attention ? `(${count(attention)}) ` : ""}flowconf · ${location.host}`;
  render($("identity"), identity(summary));
  render($("alerts"), alerts(summary));
  render($("tiles"), tiles(summary));
  render(
    $("view"),
    page instanceof Refusal
      ? html("p", { class: "alert error" }, page.message)
      : VIEWS.get(state.view).draw(page, summary, state),
  );
  $("view").setAttribute("aria-busy", false);
  $("pager").hidden = !(page?.found > page?.size);
  if (!$("pager").hidden) drawPager(page);
}

function drawPager({ found, offset, size }) {
  const end = Math.min(offset + size, found);
  render($("range"), `${count(offset + 1)}–${count(end)} of ${count(found)}`);
  render($("pages"), `of ${count(Math.ceil(found / size))}`);
  if (document.activeElement !== $("page")) $("page").value = Math.floor(offset / size) + 1;
  $("previous").disabled = offset === 0;
  $("next").disabled = end === found;
}

function follow() {
  const [name, ...query] = location.hash.slice(1).split("?");
  const given = new URLSearchParams(query.join("?"));
  state.view = VIEWS.has(name) ? name : "rules";
  state.q = given.get("q") ?? "";
  state.show = given.get("show") ?? "all";
  state.offset = given.get("offset") ?? 0;
  const { api, hint } = VIEWS.get(state.view);
  for (const link of document.querySelectorAll("nav a")) {
    link.setAttribute("aria-current", link.hash === `#${state.view}`);
  }
  Object.assign($("show"), { hidden: api !== "rules", value: state.show });
  Object.assign($("search"), { hidden: !hint, placeholder: hint ?? "" });
  if ($("search").value !== state.q) $("search").value = state.q;
  $("packet").hidden = state.view !== "explain";
  $("view").setAttribute("aria-busy", true);
  refresh();
}

function go(changes) {
  const wanted = { q: $("search").value, show: $("show").value, offset: 0, ...changes };
  const given = Object.entries(wanted).filter(([name, value]) => value && !(name === "show" && value === "all"));
  history.replaceState(null, "", `#${state.view}?${new URLSearchParams(given)}`);
  follow();
}

let typing;
$("search").addEventListener("input", () => {
  clearTimeout(typing);
  typing = setTimeout(go, TYPING);
});
$("show").addEventListener("change", () => go());
$("previous").addEventListener("click", () => go({ offset: Math.max(0, page.offset - page.size) }));
$("next").addEventListener("click", () => go({ offset: page.offset + page.size }));
$("page").addEventListener("change", ({ target }) =>
  go({ offset: Math.max(0, Math.floor(target.value) - 1) * page.size }),
);
$("packet").addEventListener("submit", (event) => {
  event.preventDefault();
  // Asked once: after each change of a large table, the node must index it again to answer.
  Object.assign(state, { packet: fieldsOf(event.target), explained: null });
  follow();
});
$("view").addEventListener("click", ({ target }) => {
  const key = target.closest("[data-key]")?.dataset.key;
  if (key === undefined || $("view").getAttribute("aria-busy") === "true") return;
  if (!state.open.delete(key)) state.open.add(key);
  draw();
});
document.addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.matches("input")) return;
  event.preventDefault();
  $("search").focus();
});
document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  lost("This tab was asleep");
  refresh();
});
window.addEventListener("hashchange", follow);
follow();
