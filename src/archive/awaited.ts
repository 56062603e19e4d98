import { subtract, union, type HeightRange, type Ranges } from '../base/ranges.js';
import type { MetadataReader } from '../store/store.js';
import type { Writer } from '../store/writer/writer.js';

const NOTE = 'import/awaited';

/**
 * The heights that a store intends only because an import has said so, and that no import has finished.
 * They are kept in the store, so that a rerun after a kill can tell them from the store's own gaps.
 */
export class AwaitedHeights {
  constructor(
    private readonly store: MetadataReader,
    private readonly writer: Pick<Writer, 'setMetadata'>,
  ) {}

  async read(): Promise<Ranges> {
    const text = (await this.store.metadata()).get(NOTE);
    return text === undefined ? [] : (JSON.parse(text) as Ranges);
  }

  async add(heights: Ranges): Promise<void> {
    await this.write(union(await this.read(), heights));
  }

  async settle(range: HeightRange): Promise<void> {
    const awaited = await this.read();
    if (awaited.length > 0) await this.write(subtract(awaited, [range]));
  }

  private write(heights: Ranges): Promise<void> {
    return this.writer.setMetadata({
      name: NOTE,
      text: heights.length > 0 ? JSON.stringify(heights) : undefined,
    });
  }
}
