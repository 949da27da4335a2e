// Remembers each node's traffic since the page was opened, for five minutes at most.

const spans = [30e3, 60e3, 120e3, 300e3];
// Samples further apart than this are not joined by a line.
const longestStep = 4e3;

export class History {
  #samples = new Map();
  #began;
  now = 0;

  record(tree, now) {
    this.#began ??= now;
    this.now = now;
    for (const domain of tree.domains) {
      for (const node of domain.nodes.filter((n) => n.traffic)) {
        const key = keyOf(domain, node);
        if (!this.#samples.has(key)) this.#samples.set(key, []);
        this.#samples.get(key).push({ at: now, ...node.traffic });
      }
    }
    for (const [key, samples] of this.#samples) {
      while (samples.length && samples[0].at < now - spans.at(-1)) samples.shift();
      if (!samples.length) this.#samples.delete(key);
    }
  }

  get span() {
    return spans.find((span) => span >= this.now - this.#began) ?? spans.at(-1);
  }

  // runs returns the unbroken stretches of a node's samples. Each has x, from 0 at the
  // start of the span to 1 now.
  runs(domain, node, span = this.span) {
    const runs = [];
    let previous = -Infinity;
    for (const sample of this.#samples.get(keyOf(domain, node)) ?? []) {
      if (sample.at < this.now - span) continue;
      if (sample.at - previous > longestStep) runs.push([]);
      runs.at(-1).push({ ...sample, x: 1 - (this.now - sample.at) / span });
      previous = sample.at;
    }
    return runs;
  }
}

const keyOf = (domain, node) => `${domain.name}\n${node.id}`;
