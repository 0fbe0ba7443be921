// Builds elements. Whatever is not an element becomes a text node, so no text is ever markup.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (value != null) element.setAttribute(name, value);
  }
  element.append(...present(children));
  return element;
}

const present = (children) =>
  children.flat(Infinity).filter((child) => child != null && child !== false && child !== "");

export const html = (name, attributes = {}, ...children) =>
  fill(document.createElement(name), attributes, children);

export const svg = (name, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", name), attributes, children);

/** Make an element hold these children. What is unchanged stays, with its focus and selection. */
export function render(parent, ...children) {
  const wanted = html("div", {}, children);
  patch(parent, [...wanted.childNodes]);
}

function patch(parent, wanted) {
  wanted.forEach((next, index) => {
    const old = parent.childNodes[index];
    if (!old) parent.append(next);
    else if (old.isEqualNode(next)) return;
    else if (old.nodeName !== next.nodeName || !old.attributes) old.replaceWith(next);
    else {
      for (const { name } of [...old.attributes]) {
        if (!next.hasAttribute(name)) old.removeAttribute(name);
      }
      for (const { name, value } of next.attributes) old.setAttribute(name, value);
      patch(old, [...next.childNodes]);
    }
  });
  while (parent.childNodes.length > wanted.length) parent.lastChild.remove();
}

export const cell = (...children) => html("td", {}, children);
export const note = (...children) => html("div", { class: "note" }, children);
export const code = (text) => html("code", {}, text);
/** A match, in which a line breaks between tests and not within one. */
export const tests = (text) =>
  code(
    [...(text ?? "").matchAll(/(\S+)( \S+)?/g)].map(([, name, value], index) => [
      index > 0 && " ",
      html("span", { class: "test" }, value ? [html("i", {}, name), value] : name),
    ]),
  );

export const empty = (text) => html("p", { class: "empty" }, text);

export const table = (kind, headings, rows) =>
  html(
    "div",
    { class: "scroll" },
    html(
      "table",
      { class: kind },
      html("thead", {}, html("tr", {}, headings.map((text) => html("th", { scope: "col" }, text)))),
      html("tbody", {}, rows),
    ),
  );

const TONES = {
  good: ["installed", "advertised", "established", "connected", "eligible", "valid", "accept"],
  warning: ["partial", "pending", "different", "connecting", "invalid", "unknown", "opensent",
    "openconfirm", "rate-limit", "redirect"],
  error: ["failed", "absent", "unreachable", "down", "idle", "connect", "discard"],
};

export const toneOf = (state) =>
  Object.keys(TONES).find((tone) => TONES[tone].includes(state)) ?? "plain";

/** A state in words, with a sign as well as a colour. */
export const badge = (text, tone = toneOf(text), title = null) =>
  html("span", { class: `badge ${tone}`, title }, text);

export const share = (some, all) => (some === all ? "good" : some ? "warning" : "error");
