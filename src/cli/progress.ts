import { SingleBar } from 'cli-progress';
import { formatDuration } from '../base/quantities.js';
import type { JobBody } from '../model/schema/jobs.js';

const LINE_EVERY_MS = 5000;

/**
 * Polls a job with `next` until it ends, and shows its progress on stderr: as a bar on a terminal,
 * and otherwise as a plain line every few seconds.
 */
export async function followJob(first: JobBody, next: () => Promise<JobBody>): Promise<JobBody> {
  const { isTTY, columns } = process.stderr;
  const bar = new SingleBar({
    format: isTTY ? '[{bar}] {text}' : `${first.type}: {text}`,
    barsize: 20,
    // The bar is cut to the terminal's width. Turning line wrap off instead would leave it off after a kill.
    linewrap: Boolean(columns),
    noTTYOutput: true,
    notTTYSchedule: LINE_EVERY_MS,
    // In a log there is nothing to clear, and this only leaves out a blank last line.
    clearOnComplete: !isTTY,
  });
  try {
    for (let job = first; ; job = await next()) {
      const { done, total } = job.progress;
      if (bar.isActive) bar.update(done, { text: describe(job) });
      else if (total > 0) bar.start(total, done, { text: describe(job) });
      if (job.state !== 'running') return job;
    }
  } finally {
    bar.stop();
  }
}

function describe({ progress }: JobBody): string {
  const { done, total, blocks_per_second: rate, seconds_left: left } = progress;
  const count = `${done.toLocaleString('en-US')} of ${total.toLocaleString('en-US')} blocks`;
  const timeLeft = left ? `, ${formatDuration(left * 1000)} left` : '';
  return `${Math.floor((100 * done) / total)}%, ${count}, ${Math.round(rate).toLocaleString('en-US')} a second${timeLeft}`;
}
