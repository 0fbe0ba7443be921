// The tiles and alerts above every view.

import { html, note, share } from "./dom.js";
import { count, relative, scaled, span } from "./format.js";
import { BITS, PACKETS, graph } from "./graph.js";

const OLD_CENSUS = 10;

const tile = (href, label, value, detail, tone = "", ...more) =>
  html(
    "a",
    { href, class: `tile ${tone}` },
    html("div", {}, html("h2", {}, label), html("strong", {}, value), note(detail)),
    more,
  );

export function tiles({ time, rules, census, neighbors, nodes, graph: points }) {
  const age = census && time - census.time > OLD_CENSUS ? `, ${span(time - census.time)} ago` : "";
  const followed = nodes.filter((node) => node.enabled !== false && node.connection);
  const connected = followed.filter((node) => node.connection === "connected").length;
  const last = census?.counting && points.at(-1);
  return [
    tile("#rules", "Active rules", count(rules.active), `${count(rules.all - rules.active)} not active`),
    census
      ? tile(
          "#rules?show=attention",
          "Need attention",
          count(census.attention),
          `${count(census.errors)} failing${age}`,
          census.errors ? "error" : census.attention ? "warning" : "good",
        )
      : tile("#rules?show=attention", "Need attention", "…", "counting"),
    neighbors.all > 0 &&
      fraction("#neighbors", "Neighbours", neighbors.established, neighbors.all, "established"),
    followed.length > 0 && fraction("#installation", "Nodes", connected, followed.length, "connected"),
    last
      ? tile(
          "#rules?show=busiest",
          "Matched traffic",
          scaled(last[BITS], "bit/s"),
          scaled(last[PACKETS], "pps") + age,
          "wide",
          graph(points, time),
        )
      : tile("#rules?show=busiest", "Matched traffic", "–", "no rate is known", "wide"),
  ];
}

const fraction = (href, label, some, all, word) =>
  tile(href, label, `${count(some)} of ${count(all)}`, word, share(some, all));

export function alerts(summary) {
  const rollback = summary["rollback-time"];
  return [
    summary.alerts.map((text) => html("p", { class: "alert error" }, text)),
    rollback &&
      html(
        "p",
        { class: "alert warning" },
        `The last commit is not confirmed. It rolls back ${relative(rollback, summary.time)}.`,
      ),
  ];
}

export const identity = ({ bgp, user }) =>
  [location.host, bgp.as && `AS ${bgp.as}`, bgp["router-id"] && `router ID ${bgp["router-id"]}`, `user ${user}`]
    .filter(Boolean)
    .map((text) => html("span", {}, text));
