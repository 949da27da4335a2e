// Polls the gateway and keeps the page up to date.

import { html, show } from "./dom.js";
import { duration } from "./format.js";
import { History } from "./history.js";
import { drawChannels, drawDropped, drawServices, drawTerminals, drawTrouble, drawViewers } from "./lists.js";
import { drawDetail, drawRows, drawTiles } from "./panels.js";
import { drawTree } from "./tree.js";

const interval = 1000;
// The gateway gives a stuck domain 5 s, and then says which it is.
const patience = 6000;

const element = (id) => document.getElementById(id);
const history = new History();
const chosen = { domain: null, node: null };
let tree = null;
let failure = null;

async function ask() {
  let response;
  try {
    response = await fetch("tree", { signal: AbortSignal.timeout(patience) });
  } catch (error) {
    throw new Error(error.name === "TimeoutError" ? `no answer in ${duration(patience)}` : "no connection");
  }
  if (!response.ok) throw new Error(`${response.status}: ${(await response.text()).trim().slice(0, 200)}`);
  return response.json();
}

async function poll() {
  try {
    tree = await ask();
    failure = null;
    history.record(tree, Date.now());
  } catch (error) {
    failure = error.message;
  }
  setTimeout(poll, interval);
  draw();
}

// healthOf returns a word for the gateway's state, and its class.
function healthOf(trouble) {
  if (failure) return ["not answering", "bad"];
  if (tree.findings.some((finding) => finding.severity === "fault")) return ["degraded", "bad"];
  return trouble.length ? ["serving, with warnings", "warn"] : ["healthy", "good"];
}

function drawHealth(trouble) {
  const [health, kind] = healthOf(trouble);
  show("health", health);
  element("health").className = `pill ${kind}`;
  document.title = `${tree?.name ?? "mapgw"}: ${health}`;
  element("silent").hidden = !failure;
  element("main").classList.toggle("stale", Boolean(failure));
  show("silent", failure && [
    html("strong", {}, "The gateway is not answering"),
    ` (${failure}). `,
    tree && `What you see is from ${new Date(history.now).toLocaleString()}. `,
    "The page keeps trying.",
  ]);
}

function draw() {
  if (!tree && !failure) return;
  const domain = tree?.domains.find((d) => d.name === chosen.domain) ?? tree?.domains[0];
  const trouble = domain ? drawTrouble(tree.findings, domain) : [];
  drawHealth(trouble);
  if (!domain) return;
  const selected = domain.nodes.find((node) => node.id === chosen.node) ?? domain.nodes.find((node) => node.self);
  const view = { domain, selected, history };
  element("main").hidden = false;
  element("faults").hidden = !trouble.length;
  show("name", tree.name);
  show("about", `mapgw ${tree.version} · up ${duration(1000 * tree.uptime)}${tree.draining ? " · drained" : ""}`);
  show("domains", tree.domains.map((d) => html("button", { type: "button", "data-domain": d.name, "aria-pressed": d === domain }, d.name)));
  show("faults", trouble);
  const scope = [tree.cluster ? "the whole cluster" : "this gateway and its neighbours", domain.survival].filter(Boolean);
  show("scope", `Domain ${domain.name}`, html("span", { class: "faint" }, ` · ${scope.join(" · ")}`));
  show("tiles", drawTiles(view));
  show("tree", drawTree(view, element("tree").clientWidth));
  show("detail", drawDetail(view));
  show("rows", drawRows(view));
  element("dropped").hidden = !domain.dropped.total;
  show("dropped", drawDropped(domain));
  element("services").hidden = !domain.services.total;
  show("services", drawServices(domain));
  element("viewers").hidden = !domain.viewers.total;
  show("viewers", drawViewers(domain));
  show("terminals", drawTerminals(domain));
  show("channels", drawChannels(domain));
}

function choose(event) {
  const target = event.target.closest("[data-node], [data-domain]");
  if (!target) return;
  event.preventDefault();
  Object.assign(chosen, target.dataset);
  draw();
  if (target.dataset.node) element("detail").scrollIntoView({ block: "nearest" });
}

addEventListener("click", choose);
addEventListener("keydown", (event) => ["Enter", " "].includes(event.key) && choose(event));
addEventListener("resize", draw);
poll();
