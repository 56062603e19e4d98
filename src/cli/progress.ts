import { MultiBar, type SingleBar } from 'cli-progress';
import { formatDuration } from '../base/quantities.js';
import type { JobBody, ProgressBody } from '../model/schema/jobs.js';
import { formatRangeBodies } from '../model/schema/ranges.js';

const LINES_EVERY_MS = 5000;

interface Line {
  readonly progress: ProgressBody;
  readonly text: string;
}

interface Display {
  show(lines: readonly Line[]): void;
  stop(): void;
}

/**
 * Polls a job with `next` until it ends, and shows its progress on stderr: as bars on a terminal, and otherwise as
 * plain lines every few seconds. The first line is the whole job, and one follows for each spork.
 */
export async function followJob(first: JobBody, next: () => Promise<JobBody>): Promise<JobBody> {
  const display = process.stderr.isTTY ? bars() : plainLines(first.type);
  try {
    for (let job = first; ; job = await next()) {
      if (job.progress.total > 0) display.show(linesOf(job.progress));
      if (job.state !== 'running') return job;
    }
  } finally {
    display.stop();
  }
}

function linesOf({ sporks = [], ...whole }: JobBody['progress']): Line[] {
  return [
    { progress: whole, text: describe(whole) },
    ...sporks.map((spork) => ({
      progress: spork,
      text: `heights ${formatRangeBodies([spork.range])}: ${describe(spork, spork.waiting)}`,
    })),
  ];
}

function describe(
  { done, total, blocks_per_second: rate, seconds_left: left }: ProgressBody,
  isWaiting = false,
): string {
  if (total === 0) return isWaiting ? 'its node is down' : '100%, nothing to fetch';
  const count = `${done.toLocaleString('en-US')} of ${total.toLocaleString('en-US')} blocks`;
  const timeLeft = left ? `, ${formatDuration(left * 1000)} left` : '';
  const pace = isWaiting
    ? 'its node is down'
    : `${Math.round(rate).toLocaleString('en-US')} a second${timeLeft}`;
  return `${Math.floor((100 * done) / total)}%, ${count}, ${pace}`;
}

function bars(): Display {
  const { columns, rows } = process.stderr;
  // A bar is cut to the terminal's width. Turning line wrap off instead would leave it off after a kill.
  const all = new MultiBar({ format: '[{bar}] {text}', barsize: 20, linewrap: Boolean(columns) });
  const shown: SingleBar[] = [];
  return {
    show(lines) {
      // Lines that scroll away cannot be redrawn, so on a short terminal the sporks that are done give way.
      const room = Math.max(1, (rows || Infinity) - 1);
      const isDone = ({ progress }: Line, position: number): boolean =>
        position > 0 && progress.done >= progress.total;
      const ordered = [...lines.filter((line, position) => !isDone(line, position)), ...lines.filter(isDone)];
      (lines.length > room ? ordered.slice(0, room) : lines).forEach(({ progress, text }, position) => {
        const bar = (shown[position] ??= all.create(progress.total, progress.done, { text }));
        bar.setTotal(progress.total);
        bar.update(progress.done, { text });
      });
    },
    stop: () => void (all.isActive && all.stop()),
  };
}

function plainLines(type: JobBody['type']): Display {
  let unprinted: readonly Line[] = [];
  let printedAt = -Infinity;
  const print = (): void => {
    for (const { text } of unprinted) process.stderr.write(`${type}: ${text}\n`);
    [unprinted, printedAt] = [[], Date.now()];
  };
  return {
    show(lines) {
      unprinted = lines;
      if (Date.now() - printedAt >= LINES_EVERY_MS) print();
    },
    stop: print,
  };
}
