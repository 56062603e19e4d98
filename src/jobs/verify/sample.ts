/** Picks heights at random from a stream: up to half of them with failures, since those say the most. */
export class HeightSample {
  private readonly failing: Reservoir;
  private readonly clean: Reservoir;

  constructor(private readonly size: number) {
    this.failing = new Reservoir(size);
    this.clean = new Reservoir(size);
  }

  offer(height: number, hasFailures: boolean): void {
    (hasFailures ? this.failing : this.clean).offer(height);
  }

  /** The chosen heights, in ascending order. */
  heights(): number[] {
    const [failing, clean] = [this.failing.chosen, this.clean.chosen];
    const failingCount = Math.min(
      failing.length,
      Math.max(Math.ceil(this.size / 2), this.size - clean.length),
    );
    return [...failing.slice(0, failingCount), ...clean.slice(0, this.size - failingCount)].sort(
      (a, b) => a - b,
    );
  }
}

/** Reservoir sampling. Every height offered has the same chance of every position in `chosen`. */
class Reservoir {
  readonly chosen: number[] = [];
  private offered = 0;

  constructor(private readonly size: number) {}

  offer(height: number): void {
    const position = Math.floor(Math.random() * ++this.offered);
    if (position >= this.size) return;
    const displaced = this.chosen[position];
    if (displaced !== undefined && this.chosen.length < this.size) this.chosen.push(displaced);
    this.chosen[position] = height;
  }
}
