// Draws the lists: what is wrong, and this gateway's terminals, channels, drops, services and viewers.

import { html } from "./dom.js";
import { bytes, duration, rate, several } from "./format.js";
import { byName } from "./tree.js";

const mostNamed = 5;

// troubleOf says what is wrong with a node, if anything is.
export const troubleOf = (node) => node.fault || node.warning || (node.deaf ? node.reason || "multicast does not reach it" : "");

const urgency = (node) => [node.fault, troubleOf(node), node.path === "unicast"].filter(Boolean).length;

// byUrgency puts first the nodes that need a look.
export const byUrgency = (nodes) => nodes.toSorted((a, b) => urgency(b) - urgency(a) || byName(a.name, b.name));

// drawTrouble lists this gateway's findings, and then the other nodes that are in trouble.
// The findings already name those that are missing.
export function drawTrouble(findings, domain) {
  const others = byUrgency(domain.nodes).filter((node) => !node.self && !node.missing && troubleOf(node));
  return [
    ...findings.map((finding) => html("li", { class: `notice ${finding.severity}` },
      html("strong", {}, finding.summary), html("p", {}, `Fix: ${finding.fix}`))),
    ...others.slice(0, mostNamed).map((node) => html("li", { class: `notice ${node.fault ? "fault" : "warning"}`, "data-node": node.id },
      html("button", { type: "button" }, html("strong", {}, node.name)), `: ${troubleOf(node)}`,
      html("p", {}, "Fix: run mapgw doctor on that host"))),
    others.length > mostNamed && html("li", { class: "notice warning" }, `And ${several(others.length - mostNamed, "more node")}: see the table`),
  ].filter(Boolean);
}

// cell carries its column's title, which a narrow screen shows beside it.
export const cell = (title, value, kind = "") => html("td", { class: value ? kind : `${kind} empty`, "data-title": title }, value || "–");

function listing(title, { rows, total }, columns, none) {
  return [
    html("div", { class: "heading" }, html("h2", {}, title),
      html("span", { class: "faint" }, rows.length < total ? `the first ${rows.length} of ${total}` : `${total}`)),
    total === 0 ? html("p", { class: "faint" }, none) : html("div", { class: "scroll" }, html("table", {},
      html("thead", {}, html("tr", {}, columns.map((column) => html("th", {}, column.title)))),
      html("tbody", {}, rows.map((row) => html("tr", {}, columns.map((column) => cell(column.title, column.of(row), column.kind?.(row)))))))),
  ];
}

export const drawTerminals = (domain) => listing("Terminals at this gateway", domain.terminals, [
  { title: "Address", of: (t) => t.address },
  { title: "Version", of: (t) => `${t.version}` },
  { title: "Connected", of: (t) => duration(1000 * t.uptime) },
  { title: "Behind", of: (t) => bytes(t.backlog) },
], "No terminal is connected.");

export const drawDropped = (domain) => listing("Dropped here as too slow", domain.dropped, [
  { title: "Receiver", of: (d) => d.who },
  { title: "Ago", of: (d) => duration(1000 * d.ago) },
  { title: "Times", of: (d) => `${d.count}` },
  { title: "Cause", of: (d) => d.cause, kind: () => "note" },
]);

export const drawServices = (domain) => listing("Screens and streams at this gateway", domain.services, [
  { title: "Service", of: (s) => `${s.kind} ${s.name}` },
  { title: "Channel", of: (s) => `${s.channel}` },
  { title: "State", of: (s) => s.state },
  { title: "Source", of: (s) => s.source },
  { title: "Viewers", of: (s) => `${s.viewers}` },
  { title: "In", of: (s) => rate(s.in_rate) },
  { title: "Out", of: (s) => rate(s.out_rate) },
  { title: "Frames", of: (s) => `${Math.round(s.frame_rate)}/s` },
  { title: "Dropped", of: (s) => `${s.dropped}` },
  { title: "Turned away", of: (s) => s.turned_away },
]);

export const drawViewers = (domain) => listing("Viewers and players", domain.viewers, [
  { title: "Address", of: (v) => v.address },
  { title: "Channel", of: (v) => `${v.channel}` },
  { title: "Protocol", of: (v) => v.protocol },
  { title: "Sent", of: (v) => bytes(v.sent_bytes) },
  { title: "Dropped", of: (v) => `${v.dropped}` },
]);

function joined(channel) {
  const unnamed = channel.joined - channel.peers.length;
  if (channel.peers.length === 0) return `${unnamed} in this gateway`;
  return [...channel.peers, unnamed > 0 && `${unnamed} more`].filter(Boolean).join(", ");
}

export const drawChannels = (domain) => listing("Channels at this gateway", domain.channels, [
  { title: "Channel", of: (c) => `${c.id} ${c.kind}`.trim() },
  { title: "Path", of: (c) => c.path, kind: (c) => (c.path ? `path ${c.path}` : "") },
  { title: "Group", of: (c) => c.group },
  { title: "Joined by", of: joined, kind: () => "note" },
], "No channel is in use here or below.");
