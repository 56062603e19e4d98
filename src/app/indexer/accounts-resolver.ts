import { systemClock, within } from '../../base/clock.js';
import { SingleFlight } from '../../base/concurrency.js';
import { hasCode } from '../../base/errors.js';
import type { BlockRef, Id } from '../../model/ids.js';
import { addAccounts } from '../../model/merge.js';
import type { BlockRecord } from '../../model/records.js';
import type { AccountsSource } from '../../nodes/accounts-source.js';
import { WRITE_BACK_WAIT_MS, type BlockResolver, type ResolverParts } from './block-resolver.js';

/**
 * Resolves a block and then, with `--index-accounts`, waits a moment for its accounts. That is a step
 * of its own, so that those who want only the texts of the same block are not kept waiting.
 */
export class AccountsResolver {
  private readonly asking = new SingleFlight<Id, BlockRecord>();

  constructor(
    private readonly blocks: BlockResolver,
    private readonly parts: ResolverParts,
  ) {}

  async resolve(ref: BlockRef): Promise<BlockRecord> {
    const { sources } = this.parts;
    const block = await this.blocks.resolve(ref);
    if (
      !sources.indexesAccounts ||
      block.accountsIndexed ||
      block.height < (sources.network?.firstHeight ?? 0)
    )
      return block;
    return addAccounts(
      block,
      await this.asking.run(block.id, () => this.askAndKeep(sources.accounts, block)),
    );
  }

  private async askAndKeep(source: AccountsSource, block: BlockRecord): Promise<BlockRecord> {
    const whole = await source.promptly(block, 'lookup');
    if (!whole.accountsIndexed) return block;
    const { cache } = this.blocks;
    const cached = cache.get(block.id);
    if (cached) cache.set({ ...cached, block: addAccounts(cached.block, whole) });
    const writing = this.parts
      .writer()
      ?.addAccounts(whole)
      .catch((error: unknown) => {
        // An unsealed block is not in the store, and the writer reports its own failures.
        if (!hasCode(error, 'unknown_block', 'write_failed')) throw error;
      });
    if (writing) await within(systemClock, WRITE_BACK_WAIT_MS, writing);
    return whole;
  }
}
