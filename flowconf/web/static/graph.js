// Traffic over time. A point is [time, since, packets a second, bits a second].

import { html, note, svg } from "./dom.js";
import { scaled, span } from "./format.js";

const WIDTH = 600;
const HEIGHT = 100;
const SHORTEST = 60;
export const PACKETS = 2;
export const BITS = 3;

const extent = (points, now) => Math.max(SHORTEST, now - (points[0]?.[0] ?? now));
const peak = (points, field) => Math.max(0, ...points.map((point) => point[field]));

/** Draw from zero to the peak. A time in which nothing was measured is left blank. */
export function graph(points, now, field = BITS) {
  const seconds = extent(points, now);
  const top = peak(points, field) || 1;
  const runs = [];
  points.forEach((point, index) => {
    const place = (time) => [
      Math.max(0, WIDTH * (1 - (now - time) / seconds)).toFixed(1),
      (HEIGHT - ((HEIGHT - 6) * point[field]) / top - 1).toFixed(1),
    ];
    if (!index || point[1] > points[index - 1][0] + 1) runs.push([place(point[1])]);
    runs.at(-1).push(place(point[0]));
  });
  return svg(
    "svg",
    { class: "graph", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, preserveAspectRatio: "none", role: "img" },
    svg("title", {}, `Traffic in the last ${span(seconds)}`),
    runs.map((run) => [
      svg("polygon", { points: [[run[0][0], HEIGHT], ...run, [run.at(-1)[0], HEIGHT]].join(" ") }),
      svg("polyline", { points: run.join(" ") }),
    ]),
  );
}

export const chart = (points, now, field, unit) =>
  html(
    "figure",
    {},
    note(`Peak ${scaled(peak(points, field), unit)}`),
    graph(points, now, field),
    html("figcaption", {}, note(`${span(extent(points, now))} ago`), note("now")),
  );
