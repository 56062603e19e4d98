/** Picks heights at random from a stream: up to half of them with failures, since those say the most. */
export class HeightSample {
  private readonly failing = { chosen: [] as number[], offered: 0 };
  private readonly clean = { chosen: [] as number[], offered: 0 };

  constructor(private readonly size: number) {}

  /** Reservoir sampling. Every height offered has the same chance of every position in `chosen`. */
  offer(height: number, hasFailures: boolean): void {
    const reservoir = hasFailures ? this.failing : this.clean;
    const position = Math.floor(Math.random() * ++reservoir.offered);
    if (position >= this.size) return;
    const { chosen } = reservoir;
    const displaced = chosen[position];
    if (displaced !== undefined && chosen.length < this.size) chosen.push(displaced);
    chosen[position] = height;
  }

  heights(): number[] {
    const share = Math.max(Math.ceil(this.size / 2), this.size - this.clean.chosen.length);
    return [...this.failing.chosen.slice(0, share), ...this.clean.chosen].slice(0, this.size);
  }
}
