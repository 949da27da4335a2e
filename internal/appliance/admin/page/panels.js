// Draws what surrounds the tree: the totals, the selected node, and the table.

import { chart } from "./chart.js";
import { html } from "./dom.js";
import { bytes, percent, rate, received, sent, several } from "./format.js";
import { byName, pathOf } from "./tree.js";

const sum = (list, of) => list.reduce((total, item) => total + of(item), 0);
const parentOf = (domain, node) => domain.nodes.find((other) => other.id === node.parent);

function tile(title, figure, note) {
  return html("div", {}, html("dt", {}, title), html("dd", { class: "figure" }, figure), html("dd", { class: "faint" }, note));
}

export function drawTiles({ domain }) {
  const gateways = domain.nodes.filter((node) => node.reports);
  const measured = gateways.filter((node) => node.traffic);
  const count = (path) => domain.nodes.filter((node) => node.path === path).length;
  const links = domain.nodes.filter((node) => node.parent).length;
  const worst = measured.toSorted((a, b) => b.traffic.loss - a.traffic.loss)[0];
  const total = (of) => (measured.length ? rate(sum(measured, (node) => of(node.traffic))) : "–");
  return [
    tile("Nodes", `${domain.nodes.length}`, several(sum(gateways, (node) => node.terminals), "terminal")),
    tile("Links on multicast", links ? `${count("multicast")} of ${links}` : "–", `${count("unicast")} on unicast, ${count("idle")} idle`),
    tile("Sent", total(sent), `${total(received)} received`),
    tile("Saved by multicast", total((t) => t.saved), `${bytes(sum(gateways, (node) => node.saved))} in all`),
    tile("Worst loss", worst ? percent(worst.traffic.loss) : "–", worst?.traffic.loss ? `at ${worst.name}, before repair` : "before repair"),
  ];
}

function plot(view, title, spell, least, layers) {
  const { domain, selected, history } = view;
  const latest = (layer) => html("span", { class: `path ${layer.kind}` },
    ` ${layers.length > 1 ? layer.kind : ""} ${spell(layer.of(selected.traffic))}`);
  return [
    html("div", { class: "heading" }, html("h3", {}, title), html("div", {}, selected.traffic && layers.map(latest))),
    chart({ title, spell, least, layers, runs: history.runs(domain, selected), span: history.span }),
  ];
}

export function drawDetail(view) {
  const { domain, selected: node } = view;
  const parent = parentOf(domain, node);
  const paths = (way) => ["multicast", "unicast"].map((kind) => ({ kind, of: (traffic) => traffic[`${kind}_${way}`] }));
  return [
    html("div", { class: "heading" }, html("h2", {}, node.name),
      html("span", { class: "faint" }, [node.reports && several(node.terminals, "terminal"), node.address].filter(Boolean).join(" · "))),
    html("p", { class: "faint" },
      parent && [`Below ${parent.name}: `, html("span", { class: `path ${pathOf(node)}` }, pathOf(node)), node.reason && ` (${node.reason})`],
      !node.parent && (node.reports ? "The top of its tree" : "Above the gateways shown")),
    node.fault && html("p", { class: "bad" }, node.fault),
    node.self && domain.backlog > 0 && html("p", { class: "faint" }, `Slowest receiver: at or beyond ${domain.slowest}, ${bytes(domain.backlog)} behind`),
    plot(view, "Received", rate, 1000, paths("in")),
    plot(view, "Sent", rate, 1000, paths("out")),
    node.reports
      ? plot(view, "Multicast loss", percent, 0.01, [{ kind: "loss", of: (traffic) => traffic.loss }])
      : html("p", { class: "faint" }, "This node is in no cluster with this gateway. Only its link is seen from here, and not its loss."),
  ];
}

// drawRows puts first the nodes that need a look.
export function drawRows({ domain, selected }) {
  const urgency = (node) => (node.fault ? 2 : node.path === "unicast" ? 1 : 0);
  return domain.nodes.toSorted((a, b) => urgency(b) - urgency(a) || byName(a.name, b.name)).map((node) => {
    const figure = (known, spell) => html("td", { class: "number" }, known ? spell(known) : "–");
    return html("tr", { "data-node": node.id, class: node === selected ? "selected" : "" },
      html("td", {}, html("button", { type: "button" }, node.name)),
      html("td", {}, parentOf(domain, node)?.name ?? "–"),
      html("td", { class: node.path ? `path ${node.path}` : "" }, node.path || "–"),
      figure(node.traffic, (t) => rate(received(t))),
      figure(node.traffic, (t) => rate(sent(t))),
      figure(node.reports && node.traffic, (t) => percent(t.loss)),
      html("td", { class: node.fault ? "bad" : "faint" }, node.fault || node.reason));
  });
}
