import { MultiBar, type SingleBar } from 'cli-progress';
import { formatDuration } from '../base/quantities.js';
import { counted } from '../base/text.js';
import type { JobBody, ProgressBody } from '../model/schema/jobs.js';
import { formatRangeBodies } from '../model/schema/ranges.js';

const LINES_EVERY_MS = 5000;
const WIDE_TERMINAL = 100;

type Progress = JobBody['progress'];
type SporkProgress = NonNullable<Progress['sporks']>[number];

interface Display {
  show(progress: Progress): void;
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
      if (job.progress.total > 0) display.show(job.progress);
      if (job.state !== 'running') return job;
    }
  } finally {
    display.stop();
  }
}

function describeWhole(whole: ProgressBody): string {
  const count = `${whole.done.toLocaleString('en-US')} of ${whole.total.toLocaleString('en-US')} blocks`;
  return `${percentOf(whole)}%, ${count}, ${paceOf(whole)}`;
}

/** It is short, so that the time left still shows in 80 columns beside mainnet's heights. */
function describeSpork(spork: SporkProgress): string {
  const isDone = spork.done >= spork.total;
  const state = spork.waiting
    ? 'its node is down'
    : isDone
      ? `${counted(spork.total, 'block')} fetched`
      : paceOf(spork);
  return `${formatRangeBodies([spork.range])}: ${percentOf(spork)}%, ${state}`;
}

function percentOf({ done, total }: ProgressBody): number {
  return total === 0 ? 100 : Math.floor((100 * done) / total);
}

function paceOf({ blocks_per_second: rate, seconds_left: left }: ProgressBody): string {
  const timeLeft = left ? `, ${formatDuration(left * 1000)} left` : '';
  return `${Math.round(rate).toLocaleString('en-US')} a second${timeLeft}`;
}

function bars(): Display {
  const { columns, rows } = process.stderr;
  const barsize = columns < WIDE_TERMINAL ? 10 : 20;
  // A bar is cut to the terminal's width. Turning line wrap off instead would leave it off after a kill.
  const all = new MultiBar({ format: '[{bar}] {text}', barsize, linewrap: Boolean(columns) });
  const shown: SingleBar[] = [];
  const draw = (line: number, progress: ProgressBody, text: string): void =>
    (shown[line] ??= all.create(100, 0, { text })).update(percentOf(progress), { text });
  return {
    show({ sporks = [], ...whole }) {
      // Lines that scroll away cannot be redrawn, so on a short terminal the sporks that are done give way.
      const room = Math.max(0, (rows || Infinity) - 2);
      const isDone = ({ done, total }: ProgressBody): number => Number(done >= total);
      const fitting = sporks.length > room ? sporks.toSorted((a, b) => isDone(a) - isDone(b)) : sporks;
      draw(0, whole, describeWhole(whole));
      fitting.slice(0, room).forEach((spork, position) => draw(position + 1, spork, describeSpork(spork)));
    },
    stop: () => void (all.isActive && all.stop()),
  };
}

function plainLines(type: JobBody['type']): Display {
  let unprinted: Progress | undefined;
  let printedAt = -Infinity;
  let lastStates: string[] = [];
  const print = (): void => {
    if (!unprinted) return;
    const { sporks = [], ...whole } = unprinted;
    // A spork gets a line only for a new percent or an outage, or a log would grow by dozens of lines each time.
    const stateOf = (spork: SporkProgress): string =>
      `${spork.range.start_height} ${percentOf(spork)} ${spork.waiting}`;
    const changed = sporks.filter((spork) => !lastStates.includes(stateOf(spork)));
    for (const line of [describeWhole(whole), ...changed.map((spork) => `heights ${describeSpork(spork)}`)])
      process.stderr.write(`${type}: ${line}\n`);
    [unprinted, printedAt, lastStates] = [undefined, Date.now(), sporks.map(stateOf)];
  };
  return {
    show(progress) {
      unprinted = progress;
      if (Date.now() - printedAt >= LINES_EVERY_MS) print();
    },
    stop: print,
  };
}
