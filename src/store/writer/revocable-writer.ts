import { publicRefusal, type TxErrorsError } from '../../base/errors.js';
import type { HeightRange, Ranges } from '../../base/ranges.js';
import type { Chain } from '../../model/chains.js';
import type { BlockRecord } from '../../model/records.js';
import type { Writer } from './writer.js';

/** What the parts that fill the store need of the writer. */
export type Writing = Pick<
  Writer,
  'failure' | 'write' | 'addAccounts' | 'addWitness' | 'unskip' | 'intend' | 'setChain' | 'flush'
>;

/** The use of the writer for one chain. Once it is revoked, work that is still under way can store nothing. */
export class RevocableWriter implements Writing {
  private isRevoked = false;

  constructor(
    private readonly writer: Writer,
    /** Runs before each block is written, and fails to refuse it. */
    private readonly vet: () => Promise<void> | undefined,
  ) {}

  get failure(): TxErrorsError | undefined {
    return this.writer.failure;
  }

  async write(...request: Parameters<Writer['write']>): Promise<BlockRecord> {
    await this.vet();
    return this.unlessRevoked().write(...request);
  }

  async addAccounts(block: BlockRecord): Promise<BlockRecord> {
    return this.unlessRevoked().addAccounts(block);
  }

  async addWitness(witness: BlockRecord): Promise<BlockRecord> {
    return this.unlessRevoked().addWitness(witness);
  }

  async unskip(heights: Ranges): Promise<void> {
    await this.unlessRevoked().unskip(heights);
  }

  async intend(range: HeightRange): Promise<void> {
    await this.unlessRevoked().intend(range);
  }

  async setChain(chain: Chain): Promise<void> {
    await this.unlessRevoked().setChain(chain);
  }

  async rewind(height: number): Promise<void> {
    await this.unlessRevoked().rewind(height);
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
