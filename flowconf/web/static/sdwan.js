// The SD-WAN overlay: this node on the left, and one page of the edges that it knows on the right.

import { badge, cell, empty, html, note, svg, table } from "./dom.js";

const [WIDTH, BOX, HEAD, LINE, GAP] = [1100, 340, 46, 24, 14];
const LONGEST = 46;

const cut = (text, most = LONGEST) => (text.length > most ? `${text.slice(0, most - 1)}…` : text);
const heightOf = (box) => HEAD + LINE * box.ports.length + 6;
const listed = (word, items) => items?.length > 0 && `${word} ${items.join(", ")}`;

export function sdwanView(page, summary) {
  if (!summary.sdwan && !page.found) return empty("SD-WAN is not configured on this node.");
  const left = page.edge ? [ownBox(page.edge)] : groupBoxes(page);
  const right = page.edges.map(edgeBox);
  const height = Math.max(...[left, right].map((boxes) => boxes.reduce((sum, box) => sum + heightOf(box) + GAP, GAP)));
  stack(left, 1, height);
  stack(right, WIDTH - BOX - 1, height);
  const links = page.edge ? tunnelLinks(page, left[0], right) : groupLinks(page, left, right);
  const refused = page.tunnels.filter((tunnel) => tunnel.state !== "eligible");
  return [
    svg(
      "svg",
      { class: "topology", viewBox: `0 0 ${WIDTH} ${height}`, role: "img", "aria-label": "SD-WAN topology" },
      links,
      [...left, ...right].map(draw),
    ),
    !page.found && empty("No other edge is known, or none fits the search."),
    html(
      "p",
      { class: "legend note" },
      page.edge
        ? "Solid: the routes allow this tunnel. Dashed: they rule it out. Whether a tunnel is up is not known here."
        : "A line joins an edge to each of its groups. A thick one marks a hub.",
    ),
    refused.length > 0 && table("tunnels", ["Port", "Remote edge", "Remote port", "Tunnel", "Why"], refused.map(line)),
  ];
}

const nat = (type) => type && type !== "none" && `${type} NAT`;
const port = (each) => ({
  name: each.name,
  detail: [each["public-address"] ?? each["local-address"], nat(each["nat-type"])].filter(Boolean).join(" · "),
});

const ownBox = (edge) => ({
  own: true,
  title: `This node, ${edge["node-id"]}`,
  detail: [listed("colour", edge.color)],
  ports: edge.ports.map(port),
});

const edgeBox = (edge) => ({
  id: edge["node-id"],
  title: edge.name ? `${edge.name}, ${edge["node-id"]}` : edge["node-id"],
  detail: [
    edge.stale && "stale",
    listed("colour", edge.color),
    edge["preferred-gateway"] && `gateway ${edge["preferred-gateway"]}`,
  ],
  ports: edge.ports.map(port),
});

const groupBoxes = ({ groups, edges }) =>
  groups
    .filter((group) => edges.some((edge) => edge.group?.includes(group.name)))
    .map(({ name, hub }) => ({ own: true, id: name, hub, title: `Group ${name}`, detail: [listed("hub", hub) || "full mesh"], ports: [] }));

function stack(boxes, x, height) {
  let y = (height - boxes.reduce((sum, box) => sum + heightOf(box) + GAP, -GAP)) / 2;
  for (const box of boxes) {
    Object.assign(box, { x, y });
    y += heightOf(box) + GAP;
  }
}

function anchor(box, name) {
  const index = box.ports.findIndex((each) => each.name === name);
  return box.y + (index < 0 ? HEAD / 2 : HEAD + LINE * (index + 0.5));
}

function link(from, to, kind, title) {
  const [start, end, middle] = [BOX + 1, WIDTH - BOX - 1, WIDTH / 2];
  const d = `M${start} ${from} C${middle} ${from} ${middle} ${to} ${end} ${to}`;
  return svg("path", { class: `link ${kind}`, d }, svg("title", {}, title));
}

const tunnelLinks = ({ tunnels }, own, boxes) =>
  tunnels
    .toSorted((a, b) => (a.state === "eligible") - (b.state === "eligible"))
    .map((tunnel) =>
      link(
        anchor(own, tunnel["local-port"]),
        anchor(boxes.find((box) => box.id === tunnel["remote-node"]), tunnel["remote-port"]),
        tunnel.state === "eligible" ? "eligible" : "ineligible",
        [tunnel.state, tunnel.reason ?? tunnel.encapsulation].filter(Boolean).join(": "),
      ),
    );

const groupLinks = ({ edges }, groups, boxes) =>
  edges.map((edge, index) =>
    groups
      .filter((group) => edge.group?.includes(group.id))
      .map((group) =>
        link(anchor(group), anchor(boxes[index]), group.hub?.includes(edge.name) ? "member hub" : "member", group.id),
      ),
  );

const draw = (box) =>
  svg(
    "g",
    { class: box.own ? "box own" : "box", transform: `translate(${box.x} ${box.y})` },
    svg("title", {}, box.title),
    svg("rect", { width: BOX, height: heightOf(box), rx: 8 }),
    svg("text", { class: "name", x: 14, y: 21 }, cut(box.title, 38)),
    svg("text", { class: "detail", x: 14, y: 38 }, cut(box.detail.filter(Boolean).join(" · "))),
    box.ports.map(({ name, detail }, index) => {
      const y = HEAD + LINE * (index + 0.5);
      return [
        svg("circle", { cx: box.own ? BOX : 0, cy: y, r: 4 }),
        svg("text", { x: 14, y: y + 4 }, cut(`port ${name}`, 15)),
        svg("text", { class: "detail", x: BOX - 14, y: y + 4, "text-anchor": "end" }, cut(detail, 40)),
      ];
    }),
  );

const line = (tunnel) =>
  html(
    "tr",
    {},
    ["local-port", "remote-node", "remote-port"].map((name) => cell(tunnel[name])),
    cell(badge(tunnel.state)),
    cell(note(tunnel.reason ?? tunnel.cause)),
  );
