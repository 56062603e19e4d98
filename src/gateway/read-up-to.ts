import { finished, type Readable } from 'node:stream';

/**
 * Reads `source` to its end. If it has more than `maxBytes`, the result is undefined, and `source`
 * is left paused with every byte still in it. It rejects if `source` breaks off.
 */
export function readUpTo(source: Readable, maxBytes: number): Promise<Buffer | undefined> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    let size = 0;
    const collect = (chunk: Buffer): void => {
      chunks.push(chunk);
      size += chunk.length;
      if (size <= maxBytes) return;
      source.off('data', collect).pause();
      for (const taken of chunks.splice(0).reverse()) source.unshift(taken);
      resolve(undefined);
    };
    source.on('data', collect).resume();
    // The listeners outlive this call, so the chunks are taken out of their reach.
    finished(source, { writable: false }, (error) =>
      error ? reject(error) : resolve(Buffer.concat(chunks.splice(0))),
    );
  });
}
