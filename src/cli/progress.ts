import { SingleBar } from 'cli-progress';
import { formatDuration } from '../base/quantities.js';
import type { JobBody } from '../model/schema/jobs.js';

const LINE_EVERY_MS = 5000;

export interface ProgressView {
  update(job: JobBody): void;
  finish(): void;
}

/** Shows progress on stderr: a bar on a terminal, and otherwise a plain line every few seconds. */
export function progressView(): ProgressView {
  return process.stderr.isTTY ? barView() : lineView();
}

function describe({ progress }: JobBody): string {
  const { done, total, blocks_per_second: rate, seconds_left: left } = progress;
  const count = `${done.toLocaleString('en-US')} of ${total.toLocaleString('en-US')} blocks`;
  const timeLeft = left ? `, ${formatDuration(left * 1000)} left` : '';
  return `${Math.floor((100 * done) / total)}%, ${count}, ${Math.round(rate).toLocaleString('en-US')} a second${timeLeft}`;
}

function barView(): ProgressView {
  // The bar is cut to the terminal's width. Turning line wrap off instead would leave it off after a kill.
  const bar = new SingleBar({
    format: '[{bar}] {text}',
    barsize: 20,
    linewrap: Boolean(process.stderr.columns),
  });
  return {
    update(job) {
      const { done, total } = job.progress;
      if (total === 0) return;
      if (bar.isActive) bar.update(done, { text: describe(job) });
      else bar.start(total, done, { text: describe(job) });
    },
    finish: () => bar.stop(),
  };
}

function lineView(): ProgressView {
  let printedAt = -Infinity;
  return {
    update(job) {
      if (
        job.progress.total === 0 ||
        (job.state === 'running' && performance.now() - printedAt < LINE_EVERY_MS)
      )
        return;
      printedAt = performance.now();
      process.stderr.write(`${job.type}: ${describe(job)}\n`);
    },
    finish: () => undefined,
  };
}
