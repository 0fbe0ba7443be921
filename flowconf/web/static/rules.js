// The table of rules.

import { badge, cell, code, empty, html, note, share, table, tests } from "./dom.js";
import { count, relative, scaled } from "./format.js";
import { BITS, PACKETS, chart, graph } from "./graph.js";

const HEADINGS = ["#", "Rule", "Match", "Action", "BGP", "Enforced", "Traffic"];

export function rulesView(page, summary, state) {
  if (!page.rows.length) return nothing(summary, state);
  const rows = page.rows.map((row) => lines(row, summary.time, state.open.has(row.key)));
  return table("rules", HEADINGS, rows);
}

export function nothing({ census }, { q, show }) {
  if (!census && ["attention", "busiest"].includes(show)) return empty("The rules are being counted.");
  if (q) return empty("No rule fits this search.");
  const texts = {
    attention: "No rule needs attention.",
    busiest: "No rule is known to match traffic.",
    all: "There are no rules. Add one with: flowconf rule add",
  };
  return empty(texts[show] ?? "There are no such rules.");
}

function lines(row, now, open) {
  const inactive = row.state && row.state !== "active";
  const worst = row.problems.find((each) => each.level === "error") ?? row.problems[0];
  const more = worst || open ? "continued" : "";
  const kind = `${worst?.level ?? ""} ${inactive ? "inactive" : ""}`;
  const beneath = (name, ...content) =>
    html("tr", { class: `${name} ${kind}` }, cell(), html("td", { colspan: 6 }, content));
  return [
    html(
      "tr",
      { class: `rule ${kind} ${more}` },
      cell(row.position ? count(row.position) : "–"),
      cell(
        html(
          "button",
          { class: "opener", "data-key": row.key, "aria-expanded": open },
          row.name ?? html("em", {}, `from ${row.sources[0]?.source ?? "a neighbour"}`),
        ),
        note([row.description, lifetime(row, now)].filter(Boolean).join(" · ")),
      ),
      cell(tests(row.match)),
      cell(code(row.actions)),
      cell(inactive ? badge(row.state) : delivery(row)),
      cell(!inactive && enforcement(row)),
      cell(traffic(row, now)),
    ),
    (worst || open) && beneath("beneath", problems(row), open && details(row, now)),
  ];
}

function lifetime(row, now) {
  if (row.state === "scheduled" && row["starts-at"]) return `starts ${relative(row["starts-at"], now)}`;
  const verb = row.state === "expired" ? "expired" : "expires";
  return row["expires-at"] && `${verb} ${relative(row["expires-at"], now)}`;
}

function delivery(row) {
  // What the user may not read is no fault.
  if (!row.name) return row.validation && badge(row.validation);
  if (!row.state) return null;
  const [sent, all] = [row.advertised, row["neighbor-count"]];
  if (!all) return note("no neighbours");
  return badge(`sent to ${sent} of ${all}`, sent === all ? "good" : sent ? "plain" : "warning");
}

function enforcement({ installation, fleet }) {
  const here = installation.state && (installation.state !== "not-enforced" || !fleet?.expected);
  return [
    fleet?.expected > 0 &&
      badge(`${fleet.installed} of ${fleet.expected} nodes`, share(fleet.installed, fleet.expected)),
    here && badge(installation.state.replace("not-enforced", "not here"), undefined, installation.reason),
  ];
}

function traffic(row, now) {
  if (!row.counts) return note("not counted");
  if (!row.rate) return note(`${count(row.counts.packets)} packets`);
  return html(
    "div",
    { class: "traffic" },
    graph(row.graph, now),
    html("div", {}, scaled(row.rate.bits, "bit/s"), note(scaled(row.rate.packets, "pps"))),
  );
}

function problems(row) {
  const [first, ...others] = troubledNodes(row);
  const example = first && `${first[0]}: ${first[1].reason ?? first[1].state}`;
  return [
    row.problems.map(({ level, text }) => html("span", { class: `problem ${level}` }, text)),
    row.problems.length > 0 &&
      first &&
      html("span", { class: "note" }, example, others.length > 0 && ` (and ${others.length} more)`),
  ];
}

export const troubledNodes = (row) =>
  Object.entries(row.nodes ?? {}).filter(([, { state }]) => !["installed", "out-of-scope"].includes(state));

function section(title, items) {
  const line = ([name, state, text]) => html("tr", {}, cell(name), cell(state && badge(state)), cell(note(text)));
  return items.length > 0 && html("section", {}, html("h3", {}, title), html("table", {}, items.map(line)));
}

const counted = ({ packets, bytes }) =>
  packets == null ? "" : `${count(packets)} packets, ${scaled(bytes ?? 0, "B")}`;

const origin = (path) =>
  [
    path.reason,
    path.originator && `originator ${path.originator}`,
    path["as-path"] && `AS path ${path["as-path"]}`,
    path.stale && "stale",
  ].filter(Boolean).join(", ");

function details(row, now) {
  const places = [["this node", row.installation], ...Object.entries(row.nodes ?? {})];
  const facts = [
    row.order != null && `order ${row.order}`,
    row.family,
    row["starts-at"] && `starts at ${row["starts-at"]}`,
    row["expires-at"] && `expires at ${row["expires-at"]}`,
  ];
  const left = (row["neighbor-count"] ?? 0) - (row.neighbors?.length ?? 0);
  return html(
    "div",
    { class: "details" },
    section("Enforcement", places.map(([name, at]) => [name, at.state, at.reason ?? counted(at)])),
    section("Neighbours", [
      ...(row.neighbors ?? []).map((each) => [each.address, each.state, each.reason]),
      ...(left > 0 ? [[`and ${count(left)} more`]] : []),
    ]),
    section("Received from", (row.sources ?? []).map((path) => [path.source, path.state, origin(path)])),
    row.graph.length > 0 && [chart(row.graph, now, BITS, "bit/s"), chart(row.graph, now, PACKETS, "pps")],
    html("p", { class: "note" }, facts.filter(Boolean).join(" · ")),
  );
}
