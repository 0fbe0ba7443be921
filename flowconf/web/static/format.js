// Numbers and times for people.

export const count = (number) => number.toLocaleString("en");

export function scaled(number, unit) {
  let step = 0;
  for (; number >= 999.5 && step < 6; step++) number /= 1000;
  return `${Number(number.toPrecision(3))} ${["", ..."kMGTPE"][step]}${unit}`;
}

export function span(seconds) {
  const units = [["d", 86400], ["h", 3600], ["min", 60]];
  const [unit, size] = units.find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.max(0, Math.round(seconds / size))} ${unit}`;
}

/** How far a YANG time is from `now`, which is the node's clock and not the browser's. */
export function relative(time, now) {
  const ahead = Date.parse(time) / 1000 - now;
  return ahead > 0 ? `in ${span(ahead)}` : `${span(-ahead)} ago`;
}

export const clock = (seconds) => `${new Date(seconds * 1000).toISOString().slice(11, 19)} UTC`;
export const bare = (identity) => identity.split(":").pop();
