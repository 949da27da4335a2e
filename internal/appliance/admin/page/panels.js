// Draws what surrounds the tree: the totals, the selected node, and the table.

import { chart } from "./chart.js";
import { html } from "./dom.js";
import { bytes, percent, rate, received, sent, several } from "./format.js";
import { byUrgency, cell, troubleOf } from "./lists.js";
import { pathOf } from "./tree.js";

const sum = (list, of) => list.reduce((total, item) => total + of(item), 0);
const parentOf = (domain, node) => domain.nodes.find((other) => other.id === node.parent);

function tile(title, figure, note, kind = "") {
  return html("div", {}, html("dt", {}, title), html("dd", { class: `figure ${kind}` }, figure), html("dd", { class: "faint" }, note));
}

// lossTile counts a node that hears nothing as the worst, although it has lost no packet.
function lossTile(domain, measured) {
  const deaf = byUrgency(domain.nodes.filter((node) => node.deaf));
  if (deaf.length) {
    return tile("Worst loss", "no multicast", `at ${deaf[0].name}${deaf.length > 1 ? ` and ${deaf.length - 1} more` : ""}`, "warn");
  }
  const listening = measured.filter((node) => node.traffic.multicast_in || node.traffic.loss);
  const worst = listening.toSorted((a, b) => b.traffic.loss - a.traffic.loss)[0];
  if (!worst) return tile("Worst loss", "–", "no multicast to measure");
  return tile("Worst loss", percent(worst.traffic.loss), worst.traffic.loss ? `at ${worst.name}, before repair` : "before repair");
}

export function drawTiles({ domain }) {
  const gateways = domain.nodes.filter((node) => node.reports);
  const measured = gateways.filter((node) => node.traffic);
  const count = (path) => domain.nodes.filter((node) => node.path === path).length;
  const links = domain.nodes.filter((node) => node.parent).length;
  const missing = domain.nodes.filter((node) => node.missing).length;
  const total = (of) => (measured.length ? rate(sum(measured, (node) => of(node.traffic))) : "–");
  return [
    tile("Nodes", missing ? `${domain.nodes.length - missing} of ${domain.nodes.length}` : `${domain.nodes.length}`,
      several(sum(gateways, (node) => node.terminals), "terminal"), missing ? "warn" : ""),
    tile("Links on multicast", links ? `${count("multicast")} of ${links}` : "–", `${count("unicast")} on unicast, ${count("idle")} idle`),
    tile("Sent", total(sent), `${total(received)} received`),
    tile("Saved by multicast", total((t) => t.saved), `${bytes(sum(gateways, (node) => node.saved))} in all`),
    lossTile(domain, measured),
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

function drawLoss(view) {
  if (!view.selected.reports) {
    return html("p", { class: "faint" }, "This node is in no cluster with this gateway. Only its link is seen from here, and not its loss.");
  }
  if (view.selected.deaf) return html("p", { class: "faint" }, "Its loss is not measured while it is on unicast.");
  return plot(view, "Multicast loss", percent, 0.01, [{ kind: "loss", of: (traffic) => traffic.loss }]);
}

export function drawDetail(view) {
  const { domain, selected: node } = view;
  const parent = parentOf(domain, node);
  if (node.missing) {
    return [html("div", { class: "heading" }, html("h2", {}, node.name), html("span", { class: "faint" }, node.address)), html("p", { class: "bad" }, node.fault)];
  }
  const paths = (way) => ["multicast", "unicast"].map((kind) => ({ kind, of: (traffic) => traffic[`${kind}_${way}`] }));
  return [
    html("div", { class: "heading" }, html("h2", {}, node.name),
      html("span", { class: "faint" }, [node.reports && several(node.terminals, "terminal"), node.address].filter(Boolean).join(" · "))),
    html("p", { class: "faint" },
      parent && [`Below ${parent.name}: `, html("span", { class: `path ${pathOf(node)}` }, pathOf(node)), node.reason && ` (${node.reason})`],
      !node.parent && (node.reports ? "The top of its tree" : "Above the gateways shown")),
    node.fault && html("p", { class: "bad" }, node.fault),
    node.warning && html("p", { class: "warn" }, node.warning),
    node.self && domain.backlog > 0 && html("p", { class: "faint" }, `Slowest receiver: at or beyond ${domain.slowest}, ${bytes(domain.backlog)} behind`),
    plot(view, "Received", rate, 1000, paths("in")),
    plot(view, "Sent", rate, 1000, paths("out")),
    drawLoss(view),
  ];
}

function noteOf(node) {
  if (node.fault) return [node.fault, "note bad"];
  return troubleOf(node) ? [troubleOf(node), "note warn"] : [node.reason, "note faint"];
}

export function drawRows({ domain, selected }) {
  return byUrgency(domain.nodes).map((node) => {
    const t = node.traffic;
    return html("tr", { "data-node": node.id, class: node === selected ? "selected" : "" },
      html("td", {}, html("button", { type: "button" }, node.name)),
      cell("Below", parentOf(domain, node)?.name),
      cell("Link", node.path, node.path && `path ${node.path}`),
      cell("Received", t && rate(received(t)), "number"),
      cell("Sent", t && rate(sent(t)), "number"),
      cell("Loss", t && node.reports && !node.deaf && percent(t.loss), "number"),
      cell("Note", ...noteOf(node)));
  });
}
