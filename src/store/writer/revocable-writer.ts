import { publicRefusal, type TxErrorsError } from '../../base/errors.js';
import type { BlockRecord } from '../../model/records.js';
import { addsOnlyDetails, Writing, type WriteOptions, type Writer } from './writer.js';

/** The use of the writer for one chain. Once it is revoked, work that is still under way can store nothing. */
export class RevocableWriter extends Writing {
  private isRevoked = false;

  constructor(
    private readonly writer: Writer,
    /** Runs before each new block is written, and fails to refuse it. */
    private readonly vet: () => Promise<void> | undefined,
  ) {
    super();
  }

  get failure(): TxErrorsError | undefined {
    return this.writer.failure;
  }

  async write(block: BlockRecord, options: WriteOptions): Promise<BlockRecord> {
    if (!addsOnlyDetails(options.mode)) await this.vet();
    return this.unlessRevoked().write(block, options);
  }

  async run(command: Parameters<Writer['run']>[0]): Promise<void> {
    await this.unlessRevoked().run(command);
  }

  flush(): Promise<void> {
    return this.writer.flush();
  }

  revoke(): void {
    this.isRevoked = true;
  }

  private unlessRevoked(): Writer {
    if (!this.isRevoked) return this.writer;
    throw publicRefusal('unavailable', 'the emulator restarted or rolled back during this work; try again');
  }
}
