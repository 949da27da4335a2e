// Draws values over time. A layer is {kind, of}: its class, and its value in a sample.

import { svg } from "./dom.js";
import { duration } from "./format.js";

const total = (layers, sample) => layers.reduce((sum, layer) => sum + layer.of(sample), 0);

// ceiling returns a round number that no stack of the layers passes.
function ceiling(runs, layers, least) {
  const most = Math.max(least, ...runs.flat().map((sample) => total(layers, sample)));
  const unit = 10 ** Math.floor(Math.log10(most));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= most) ?? 10);
}

// stack draws the layers, one upon the other, in a box.
function stack(runs, layers, top, { x, y, width, height }) {
  const point = (sample, count) =>
    `${(x + sample.x * width).toFixed(1)} ${(y + height * (1 - total(layers.slice(0, count), sample) / top)).toFixed(1)}`;
  return layers.map((layer, i) => {
    let area = "";
    let curve = "";
    for (const run of runs) {
      area += `M${run.map((s) => point(s, i + 1)).join("L")}L${run.map((s) => point(s, i)).reverse().join("L")}Z`;
      // A layer too thin to see has no line, which would hide that of the one beneath.
      const seen = (s) => layer.of(s) > (i ? top / 50 : 0);
      run.forEach((s, j) => {
        curve += `${j > 0 && (seen(s) || seen(run[j - 1])) ? "L" : "M"}${point(s, i + 1)}`;
      });
    }
    return [svg("path", { class: `area ${layer.kind}`, d: area }), svg("path", { class: `curve ${layer.kind}`, d: curve })];
  });
}

export const sparkline = (runs, layers, box) => stack(runs, layers, ceiling(runs, layers, 1000), box);

export function chart({ title, runs, layers, least, spell, span }) {
  const box = { x: 56, y: 7, width: 304, height: 66 };
  const top = ceiling(runs, layers, least);
  const base = box.y + box.height;
  return svg("svg", { class: "chart", viewBox: "0 0 362 90", role: "img", "aria-label": `${title} in the last ${duration(span)}` },
    [0, 0.5, 1].map((share) => [
      svg("path", { class: "grid", d: `M${box.x} ${base - share * box.height}h${box.width}` }),
      svg("text", { x: box.x - 6, y: base - share * box.height + 3, "text-anchor": "end" }, share ? spell(share * top) : "0"),
    ]),
    svg("text", { x: box.x, y: base + 14 }, `${duration(span)} ago`),
    svg("text", { x: box.x + box.width, y: base + 14, "text-anchor": "end" }, "now"),
    stack(runs, layers, top, box));
}
