// The table of BGP neighbours.

import { badge, cell, empty, html, note, table, toneOf } from "./dom.js";
import { bare, count, relative } from "./format.js";

const HEADINGS = ["Neighbour", "AS", "Session", "Routes", "Last error"];

export function neighborsView({ found, rows }, { time }) {
  if (!found) return empty("There are no neighbours to show.");
  return [
    table("neighbors", HEADINGS, rows.map((row) => line(row, time))),
    found > rows.length && empty(`${count(found - rows.length)} more are not shown. Search to find them.`),
  ];
}

function line(row, now) {
  const state = row["session-state"];
  const error = row["last-error"];
  const queued = Number(row["queued-changes"] ?? 0);
  return html(
    "tr",
    {},
    cell(html("b", {}, row.address), note([row.description, row.group].filter(Boolean).join(" · "))),
    cell(row["peer-as"]),
    cell(
      // BGP's "active" means that there is no session.
      row.enabled ? state && badge(state, state === "active" ? "error" : toneOf(state)) : badge("disabled"),
      row["established-at"] && note(`came up ${relative(row["established-at"], now)}`),
    ),
    cell(
      html("table", {}, (row.family ?? []).map(family)),
      queued > 0 && badge(`${count(queued)} queued`, "warning"),
      row.withheld > 0 && badge(`${count(row.withheld)} withheld`, "warning"),
    ),
    cell(error && [error.reason, note(relative(error.time, now))]),
  );
}

const family = ({ name, received = 0, advertised = 0, stale = 0 }) =>
  html(
    "tr",
    {},
    cell(note(bare(name))),
    cell(`${count(Number(received))} in`),
    cell(`${count(Number(advertised))} out`),
    cell(Number(stale) > 0 && badge(`${count(Number(stale))} stale`, "warning")),
  );
