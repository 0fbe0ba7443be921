// What the rules do with one packet.

import { badge, cell, code, empty, html, note, table, tests, toneOf } from "./dom.js";
import { clock } from "./format.js";

/** Return the fields of the form as query parameters. */
export function fieldsOf(form) {
  const { more, ...plain } = Object.fromEntries(new FormData(form));
  const others = more.split(/\s+/).filter(Boolean).map((word) => {
    const [name, ...value] = word.split("=");
    return [name, value.join("=")];
  });
  const given = Object.entries(plain).map(([name, value]) => [name, value.trim()]);
  return [...given.filter(([, value]) => value), ...others];
}

export function explainView(result) {
  if (!result) return empty("Describe a packet to see which rules it meets. A field left empty counts as unknown.");
  const more = result["more-possible-hits"];
  return [
    html(
      "p",
      { class: `verdict ${result.certain ? toneOf(result.verdict) : "plain"}` },
      html("strong", {}, result.verdict, !result.certain && "?"),
      result.actions !== result.verdict && code(result.actions),
      result["by-default"] && html("span", {}, "by default"),
      !result.certain && badge("uncertain: a possible hit may change this", "warning"),
      note(`as of ${clock(result.time)}`),
    ),
    result.hits.length
      ? table("hits", ["Hit", "Rule", "Match", "Action"], result.hits.map(line))
      : empty("No rule matches."),
    more > 0 && empty(`And ${more} more possible hits.`),
  ];
}

const line = (hit) =>
  html(
    "tr",
    {},
    cell(hit.unjudged ? [badge("possible", "warning"), note(`depends on ${hit.unjudged.join(", ")}`)] : badge("matches", "good")),
    cell(
      hit.rule
        ? html("a", { href: `#rules?${new URLSearchParams({ q: hit.rule })}` }, hit.rule)
        : html("em", {}, hit.match ? "received" : "not yours to read"),
    ),
    cell(tests(hit.match)),
    cell(code(hit.actions)),
  );
