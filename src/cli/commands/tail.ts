import { untilAborted } from '../../base/abort.js';
import { hasCode, invalidArgument, rangeCauseOf } from '../../base/errors.js';
import { formatDuration } from '../../base/quantities.js';
import { printable } from '../../base/text.js';
import type { Client } from '../../client/client.js';
import { RefusalError, type StreamFrame } from '../../client/index.js';
import { storeName, type Config } from '../../config/options.js';
import type { Frame, StartFrame, StreamRequest, Subject } from '../../model/schema/stream.js';
import type { Invocation } from '../invocation.js';
import { remoteClient } from '../remote.js';
import { stopSignal } from '../signals.js';
import { lineOf, notesOf } from '../tail-lines.js';
import { tailRequest } from '../tail-request.js';
import { complain, jsonErrorBody, print, write } from '../terminal.js';

/** Exits 1 if the stream ends with heights that are not complete. */
export async function run(invocation: Invocation): Promise<number> {
  const { config } = invocation;
  const request = tailRequest(invocation);
  const output = new Output(request, config.json, stopSignal());
  try {
    await (config.server
      ? followServer(remoteClient(config.server, config), request, output)
      : readStore(config, request, output));
  } catch (error) {
    const body = config.json && jsonErrorBody(error);
    if (body) print(JSON.stringify({ type: 'error', ...body }));
    output.sayHowToResume(error);
    throw error;
  }
  if (output.signal.aborted) output.sayHowToResume();
  return output.endedIncomplete ? 1 : 0;
}

async function followServer(client: Client, request: StreamRequest, output: Output): Promise<void> {
  const stream = client.stream(request, { signal: output.signal });
  stream
    .on('start', (frame) => output.track(frame))
    .on('heartbeat', (frame) => output.track(frame))
    .on('disconnect', ({ error, failures, retryInMs }) => {
      if (failures === 1) complain(`retrying in ${formatDuration(retryInMs)}: ${error.message}`);
    })
    .on('reconnect', () => complain('connected; going on where the stream was'));
  for await (const frame of stream) if (!(await output.show(frame))) break;
}

async function readStore(config: Config, request: StreamRequest, output: Output): Promise<void> {
  const { withLocalStream } = await import('../../app/local/queries.js');
  const { storeExists } = await import('../../app/stores.js');
  if (!(await storeExists(config))) {
    throw invalidArgument(
      `there is no store in ${storeName(config)}; follow a running server with --server URL, or name a store with --datadir or --database-url`,
    );
  }
  await withLocalStream(config, request, output.signal, async (frames: AsyncIterable<Frame>) => {
    if (!config.databaseUrl && !request.ignore_live && request.read_until === undefined)
      complain('note: nothing adds to this store meanwhile, so tail ends at its head; --server URL follows');
    for await (const frame of frames) {
      if (frame.type === 'error') throw new RefusalError(frame);
      if (frame.type === 'start' || frame.type === 'heartbeat') output.track(frame);
      else if (!(await output.show(frame))) break;
      if (output.signal.aborted) break;
    }
  });
}

/** Prints frames, and remembers the cursor from which the stream can resume. */
class Output {
  endedIncomplete = false;
  private cursor: string | null = null;
  private start: StartFrame | undefined;

  constructor(
    private readonly request: StreamRequest,
    private readonly isJson: boolean,
    readonly signal: AbortSignal,
  ) {}

  track(frame: Extract<Frame, { type: 'start' | 'heartbeat' }>): void {
    this.cursor = frame.cursor ?? this.cursor;
    if (frame.type !== 'start' || this.start) return;
    this.start = frame;
    complain(`starting at height ${frame.starting_height}`);
  }

  /** Resolves with false once the reader of stdout has left. */
  async show(frame: StreamFrame<Subject>): Promise<boolean> {
    this.cursor = frame.cursor;
    if (frame.type === 'end') this.endedIncomplete = frame.incomplete.length > 0;
    notesOf(frame).forEach(complain);
    const line = this.isJson ? printable(JSON.stringify(frame)) : lineOf(frame);
    return line === undefined || (await untilAborted(this.signal, write(`${line}\n`))) === true;
  }

  sayHowToResume(error?: unknown): void {
    const isOutOfRange = hasCode(error, 'out_of_range');
    const isOvertaken = isOutOfRange && rangeCauseOf(error) === 'removed';
    // Any other `out_of_range` refuses the cursor itself, so the stream cannot resume from it.
    if (this.cursor === null || (isOutOfRange && !isOvertaken)) return;
    const skip = isOvertaken || this.request.skip_pruned ? ' --skip-pruned' : '';
    // A relative end would move, so the advice names the height that it was resolved to.
    const fixedEnd = this.request.read_until !== undefined && this.start?.read_until;
    const end = fixedEnd ? ` --read-until ${fixedEnd}` : '';
    complain(`to go on from here, give the same filters and${end}${skip} --cursor ${this.cursor}`);
  }
}
