/** Exact counts and measures, printed as one Markdown table. */
export class Figures {
  #rows = new Map();

  set(part, what, value) {
    this.#rows.set(`${part} | ${what}`, value);
  }

  count(part, what, more = 1) {
    this.set(part, what, (this.#rows.get(`${part} | ${what}`) ?? 0) + more);
  }

  toString() {
    const rows = [...this.#rows]
      .sort(([a], [b]) => a.localeCompare(b))
      .map(([name, value]) => `| ${name} | ${value.toLocaleString('en-US')} |`);
    return ['| Part | What | Figure |', '| - | - | - |', ...rows].join('\n');
  }
}
