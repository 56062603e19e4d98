const shown = (number) => Number(number.toPrecision(3)).toLocaleString('en-US', { maximumFractionDigits: 4 });

export const atLeast = (bound) => ({ text: `${bound} or more`, isMet: ({ ratio }) => ratio >= bound });
export const atMost = (bound) => ({ text: `${bound} or less`, isMet: ({ ratio }) => ratio <= bound });
export const under = (bound) => ({ text: `under ${bound}`, isMet: ({ ours }) => ours < bound });
export const either = (...targets) => ({
  text: targets.map(({ text }) => text).join(', or '),
  isMet: (figure) => targets.some(({ isMet }) => isMet(figure)),
});

/** Prints each figure as it comes, and all of them as one Markdown table at the end. */
export class Report {
  #rows = new Map();
  #backends = new Set();

  /** `theirs` is what `ours` is measured beside. */
  add(backend, what, { ours, theirs, target }) {
    const ratio = theirs === undefined ? undefined : ours / theirs;
    const figure = ratio === undefined ? shown(ours) : `${shown(ours)} / ${shown(theirs)} = ${shown(ratio)}`;
    const cell = !target || target.isMet({ ours, ratio }) ? figure : `${figure}, **missed**`;
    this.#backends.add(backend.name);
    this.#rows.set(what, { ...this.#rows.get(what), target: target?.text, [backend.name]: cell });
    console.error(`${backend.name}: ${what}: ${cell}`);
  }

  toString() {
    const backends = [...this.#backends];
    const rows = [...this.#rows].map(([what, row]) => [
      what,
      row.target,
      ...backends.map((name) => row[name]),
    ]);
    const heading = ['What', 'Target', ...backends];
    return [heading, heading.map(() => '-'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
  }
}
