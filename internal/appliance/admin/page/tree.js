// Draws a domain's tree: as cards from left to right while they fit, else as a column or a wheel.

import { sparkline } from "./chart.js";
import { svg } from "./dom.js";
import { fit, percent, rate, received, sent } from "./format.js";

const card = { width: 216, height: 50, pitch: 60, leastGap: 36, mostGap: 190 };
const mostRows = 12;
const margin = 3;
const indent = 26;

export const byName = new Intl.Collator("en", { numeric: true }).compare;
export const pathOf = (node) => node.path || "unknown";

// arrange gives each node a depth and a row. Gossip may name a parent that has gone, or
// for a moment a ring of parents: such a node is drawn as a root.
function arrange(nodes) {
  const sorted = nodes.toSorted((a, b) => byName(a.name, b.name));
  const children = Map.groupBy(sorted, (node) => node.parent);
  const ids = new Set(nodes.map((node) => node.id));
  const places = new Map();
  let rows = 0;
  const visit = (node, parent) => {
    if (places.has(node.id)) return null;
    const place = { node, parent, depth: parent ? parent.depth + 1 : 0 };
    places.set(node.id, place);
    const below = (children.get(node.id) ?? []).map((child) => visit(child, place)).filter(Boolean);
    place.leaf = !below.length;
    place.row = place.leaf ? rows++ : (below[0].row + below.at(-1).row) / 2;
    return place;
  };
  for (const node of [...sorted.filter((n) => !ids.has(n.parent)), ...sorted]) visit(node, null);
  const all = [...places.values()];
  return { places: all, rows, depth: Math.max(...all.map((place) => place.depth)) };
}

export function drawTree(view, room) {
  const layout = arrange(view.domain.nodes);
  const tooWide = (layout.depth + 1) * (card.width + card.leastGap) - card.leastGap > room;
  if (!tooWide && layout.rows <= mostRows) return cards(view, layout, room);
  const columnFits = layout.places.length <= mostRows && layout.depth * indent + card.width + 2 * margin <= room;
  return columnFits ? column(view, layout) : wheel(view, layout, room);
}

// links draws those on unicast last, so that no other hides them.
function links(places, shape) {
  return places.filter((place) => place.parent)
    .toSorted((a, b) => (a.node.path === "unicast") - (b.node.path === "unicast"))
    .map((place) => svg("path", { class: `link ${pathOf(place.node)}`, d: shape(place.parent, place) },
      svg("title", {}, `${place.parent.node.name} to ${place.node.name}: ${pathOf(place.node)}`)));
}

function button(view, node, transform, ...children) {
  const classes = ["node", pathOf(node), node === view.selected && "selected", node.fault && "faulty", node.missing && "missing", !node.reports && "stranger"];
  return svg("g", { class: classes.filter(Boolean).join(" "), transform, "data-node": node.id, tabindex: 0, role: "button" },
    svg("title", {}, [node.name, node.path, node.fault || node.reason].filter(Boolean).join(": ")), children);
}

// mark is round, but for a diamond at the end of a link on unicast.
function mark(node, r) {
  if (node.path !== "unicast") return svg("circle", { class: "mark", r });
  const d = 1.5 * r;
  return svg("path", { class: "mark", d: `M${-d} 0L0 ${-d}L${d} 0L0 ${d}Z` });
}

function cards(view, { places, rows, depth }, room) {
  const spare = (room - 2 * margin - (depth + 1) * card.width) / Math.max(depth, 1);
  const gap = Math.min(card.mostGap, Math.max(card.leastGap, Math.floor(spare)));
  const x = (place) => margin + place.depth * (card.width + gap);
  const y = (place) => (place.row + 0.5) * card.pitch;
  return svg("svg", { width: 2 * margin + (depth + 1) * (card.width + gap) - gap, height: rows * card.pitch },
    links(places, (from, to) => {
      const middle = x(to) - gap / 2;
      return `M${x(from) + card.width} ${y(from)}C${middle} ${y(from)} ${middle} ${y(to)} ${x(to)} ${y(to)}`;
    }),
    places.map((place) => button(view, place.node, `translate(${x(place)} ${y(place)})`, face(view, place))));
}

// column gives each card a line, indented by its depth. The places are in the order of a walk.
function column(view, { places, depth }) {
  const x = (place) => margin + place.depth * indent;
  const y = (place) => (places.indexOf(place) + 0.5) * card.pitch;
  return svg("svg", { width: 2 * margin + depth * indent + card.width, height: places.length * card.pitch },
    links(places, (from, to) => `M${x(from) + indent / 3} ${y(from) + card.height / 2}V${y(to)}H${x(to)}`),
    places.map((place) => button(view, place.node, `translate(${x(place)} ${y(place)})`, face(view, place))));
}

function face(view, { node, parent }) {
  const tag = [node.fault && (node.missing ? "missing" : "degraded"), node.reports && !node.parent && "top", node.self && "this"].filter(Boolean).join(" · ");
  // A card shows the busier direction: what a sender sends, and what a receiver gets.
  const runs = view.history.runs(view.domain, node, Math.min(view.history.span, 60e3));
  const t = node.traffic;
  const way = t && sent(t) > received(t) ? "out" : "in";
  const layers = ["multicast", "unicast"].map((kind) => ({ kind, of: (sample) => sample[`${kind}_${way}`] }));
  const figures = t ? `${rate(Math.max(sent(t), received(t)))} ${way}${t.loss ? ` · ${percent(t.loss)} loss` : ""}` : "no figures";
  return [
    svg("rect", { class: "box", y: -card.height / 2, width: card.width, height: card.height, rx: 8 }),
    parent && mark(node, 4.5),
    svg("text", { class: "name", x: 14, y: -4 }, fit(node.name, card.width - 32 - 5.5 * tag.length, 13)),
    svg("text", { class: "tag", x: card.width - 10, y: -5, "text-anchor": "end" }, tag),
    svg("text", { class: "rate", x: 14, y: 14 }, figures),
    sparkline(runs, layers, { x: card.width - 58, y: 3, width: 48, height: 14 }),
  ];
}

function wheel(view, { places, rows, depth }, room) {
  const label = 84;
  const radius = Math.max(Math.min(room / 2 - label - 12, 110 + 1.5 * rows), (rows * 13) / (2 * Math.PI), 30 * depth);
  // Several roots share the first ring, since only one can have the hub.
  const first = places.filter((place) => !place.parent && !place.leaf).length > 1 ? 1 : 0;
  const r = (place) => (place.leaf ? radius : (radius * (place.depth + first)) / (depth + first));
  const angle = (place) => (2 * Math.PI * (place.row + 0.5)) / rows - Math.PI / 2;
  const at = (a, distance) => `${(distance * Math.cos(a)).toFixed(1)} ${(distance * Math.sin(a)).toFixed(1)}`;
  const half = Math.floor(radius + label + 12);
  return svg("svg", { class: "wheel", width: 2 * half, height: 2 * half, viewBox: `${-half} ${-half} ${2 * half} ${2 * half}` },
    links(places, (from, to) => {
      const middle = (r(from) + r(to)) / 2;
      const out = r(from) ? angle(from) : angle(to);
      return `M${at(out, r(from))}C${at(out, middle)} ${at(angle(to), middle)} ${at(angle(to), r(to))}`;
    }),
    places.toSorted((a, b) => b.leaf - a.leaf).map((place) => {
      const left = Math.cos(angle(place)) < 0;
      const position = place.leaf
        ? { x: left ? -10 : 10, y: 4, "text-anchor": left ? "end" : "start", transform: `rotate(${(angle(place) * 180) / Math.PI + (left ? 180 : 0)})` }
        : { y: -11, "text-anchor": "middle" };
      return button(view, place.node, `translate(${at(angle(place), r(place))})`,
        mark(place.node, place.leaf ? 4.5 : 6.5),
        svg("text", { class: "name", ...position }, (place.node.fault ? "! " : "") + fit(place.node.name, label - 8, 11)));
    }));
}
