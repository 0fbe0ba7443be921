// The grid of rules by nodes.

import { badge, cell, html, note, table, tests, toneOf } from "./dom.js";
import { count, span } from "./format.js";
import { nothing, troubledNodes } from "./rules.js";

const MOST_IN_WORDS = 6;

export function installationView(page, summary, state) {
  const known = new Map(summary.nodes.map((node) => [node.name, node]));
  const names = [...new Set([...known.keys(), ...page.rows.flatMap((row) => Object.keys(row.nodes ?? {}))])];
  const local = !names.length || page.rows.some((row) => (row.installation.state ?? "not-enforced") !== "not-enforced");
  const compact = names.length > MOST_IN_WORDS;
  const headings = names.map((name) => heading(name, known.get(name), compact));
  const rows = page.rows.map((row) =>
    html(
      "tr",
      {},
      cell(row.name ? html("b", {}, row.name) : tests(row.match)),
      local && cell(mark(row, row.installation, compact)),
      names.map((name) => cell(mark(row, row.nodes?.[name], compact))),
      cell(reasons(row, local)),
    ),
  );
  const first = local ? ["Rule", html("span", { class: "node" }, "This node")] : ["Rule"];
  return [
    summary.nodes.filter((node) => node.connection === "unreachable").map(unreachable),
    rows.length
      ? table(compact ? "grid compact" : "grid", [...first, ...headings, "Why not"], rows)
      : nothing(summary, state),
  ];
}

const unreachable = ({ name, reason, age }) =>
  html(
    "p",
    { class: "alert error" },
    `${name} is unreachable: ${reason ?? "no reason is known"}.`,
    age != null && ` It last answered ${span(age)} ago.`,
  );

const heading = (name, node, compact) => [
  html("span", { class: "node", title: node?.description }, name),
  !compact && node && note(node.enabled === false ? "disabled" : node.connection),
];

function mark(row, place, compact) {
  const rightlyAbsent = row.position === null && place?.state === "absent";
  if (!place?.state || rightlyAbsent) return note("–");
  const title = [place.state, place.reason].filter(Boolean).join(": ");
  const tone = toneOf(place.state);
  if (compact) return html("span", { class: `badge ${tone}`, title, role: "img", "aria-label": title });
  return [badge(place.state, tone, title), place.packets != null && note(`${count(place.packets)} packets`)];
}

/** Nodes that give the same reason share a line. */
function reasons(row, local) {
  if (row.state && row.state !== "active") return note(`the rule is ${row.state}`);
  const places = troubledNodes(row);
  if (local && row.installation.reason) places.unshift(["this node", row.installation]);
  const groups = new Map();
  for (const [name, place] of places) {
    const last = place["last-state"] ? ` (it was ${place["last-state"]})` : "";
    const text = (place.reason ?? place.state) + last;
    groups.set(text, [...(groups.get(text) ?? []), name]);
  }
  return [...groups].map(([text, names]) => note(html("b", {}, names.join(", ")), `: ${text}`));
}
