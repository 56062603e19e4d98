import { Type, type Static, type TObject, type TProperties, type TSchema } from '@sinclair/typebox';
import { Value } from '@sinclair/typebox/value';
import { messageOf } from '../../base/errors.js';
import { decodeText } from '../../base/files.js';
import { isObject } from '../../base/json.js';
import type { HeightRange } from '../../base/ranges.js';
import { oneLine, quote } from '../../base/text.js';
import { orNull } from '../../model/schema/fields.js';
import { rangeIn } from '../../model/schema/ranges.js';
import { parseBoundedJson } from './bounded-json.js';
import { damaged } from './errors.js';
import { chunkName, manifestName, sha256 } from './names.js';
import { checkStamp, STAMP } from './version.js';

export const MAX_MANIFEST_BYTES = 64 * 2 ** 20;
/** The limit for a chunk, compressed or not. Only a chunk of one huge block comes near it. */
export const MAX_CHUNK_BYTES = 256 * 2 ** 20;
/** No chunk crosses a multiple of this, so that every export cuts at the same heights. */
const WINDOW_HEIGHTS = 10_000;
export const MAX_HEIGHT = 10 ** 15 - 1;

/** An object that may have no other properties. */
const closed = <Properties extends TProperties>(properties: Properties): TObject<Properties> =>
  Type.Object(properties, { additionalProperties: false });

export const Hex = Type.String({ pattern: '^[0-9a-f]{64}$' });
const Height = Type.String({ pattern: '^(0|[1-9]\\d{0,14})$' });
const Size = Type.Integer({ minimum: 1, maximum: MAX_CHUNK_BYTES });
export const Heights = closed({ start_height: Height, end_height: Height });

export const ChunkEntry = closed({
  file: Type.String({ maxLength: 200 }),
  ...Heights.properties,
  first_block_id: Hex,
  blocks: Type.Integer({ minimum: 1, maximum: WINDOW_HEIGHTS }),
  bytes: Size,
  content_bytes: Size,
  sha256: Hex,
  /** See `chunkFingerprint`. */
  outline: orNull(Hex),
});
export type ChunkEntry = Static<typeof ChunkEntry>;

/** The chain that an archive belongs to, and the heights that its store was meant to hold. */
export const ChainInfo = closed({
  chain_id: orNull(Type.String({ pattern: '^[ -~]{1,200}$' })),
  sporks: Type.Array(closed({ spork_id: Hex, root_height: Height }), { maxItems: 400 }),
  intended_range: orNull(Heights),
});
export type ChainInfo = Static<typeof ChainInfo>;

/** The keep rules and pins of a store. `rulesIn` checks what the rules say. */
export const ProtectionBody = closed({
  rules: Type.Array(
    closed({
      name: Type.String(),
      filters: Type.Array(Type.Unknown()),
      filter_op: Type.String(),
      retain: orNull(Type.String()),
      expires: orNull(Type.String()),
      source: Type.Union([Type.Literal('file'), Type.Literal('admin')]),
    }),
  ),
  pins: Type.Array(closed({ block_id: Hex, block_height: Height })),
});
export type ProtectionBody = Static<typeof ProtectionBody>;

/** A store's position just before an export read it. The next export asks what has changed since then. */
export const Checkpoint = closed({
  change: Type.String({ pattern: '^\\d{1,15}-[0-9a-f]{1,100}$' }),
  highest_held: orNull(Height),
  checked: Type.Array(Heights),
});
export type Checkpoint = Static<typeof Checkpoint>;

/** In format version 1, only `checksum` follows `chunks`. */
const Manifest = closed({
  format: Type.String(),
  version: Type.Integer(),
  created_at: Type.String({ maxLength: 40 }),
  ...ChainInfo.properties,
  range: Heights,
  pruned: Type.Array(Heights),
  partial: Type.Optional(Type.Array(Heights)),
  chunks: Type.Array(ChunkEntry),
  replaced: Type.Optional(Type.Array(Type.String())),
  etags: Type.Optional(Type.Record(Type.String(), Type.String())),
  skipped: Type.Optional(Type.Array(Heights)),
  unskipped: Type.Optional(Type.Array(Heights)),
  predates_checks: Type.Optional(Type.Array(Heights)),
  store: Type.Optional(Checkpoint.properties.change),
  protection: Type.Optional(ProtectionBody),
  checkpoint: Type.Optional(Checkpoint),
  checksum: Hex,
});
export type Manifest = Static<typeof Manifest>;

export type ManifestFile = { name: string; bytes: Buffer };

export function encodeManifest(content: Omit<Manifest, 'format' | 'version' | 'checksum'>): ManifestFile {
  const stamped = { ...STAMP, ...content };
  const checksum = checksumOf(stamped);
  const name = manifestName(rangeIn(content.range), checksum);
  const bytes = Buffer.from(`${JSON.stringify({ ...stamped, checksum }, null, 2)}\n`);
  // Nothing is written that an import would refuse.
  decodeManifest(name, bytes);
  return { name, bytes };
}

/** Fails with `bad_archive`, naming `file`. */
export function decodeManifest(file: string, bytes: Buffer): Manifest {
  if (bytes.length > MAX_MANIFEST_BYTES) throw damaged(file, 'is larger than any manifest');
  let value: unknown;
  try {
    value = parseBoundedJson(Buffer.from(decodeText(bytes)));
  } catch (error) {
    throw damaged(file, `is cut or altered (${messageOf(error)})`);
  }
  checkStamp(file, value);
  if (!Value.Check(Manifest, value)) throw damaged(file, `is altered (${schemaError(Manifest, value)})`);
  const { checksum, ...content } = value;
  if (checksum !== checksumOf(content)) throw damaged(file, 'is altered (it does not match its checksum)');
  const odd = value.chunks.find((chunk) => !isConsistent(chunk));
  if (odd) throw damaged(file, `lists ${quote(odd.file)}, which does not fit its heights and checksum`);
  return value;
}

/** Names the first field that does not fit, and repeats no value. */
export function schemaError(schema: TSchema, value: unknown): string {
  return `${oneLine(Value.Errors(schema, value).First()?.path.slice(1) ?? '', 100)} is invalid`;
}

/** Gives the value with its type, or throws an `Error` whose message is that of `schemaError`. */
export function checked<Schema extends TSchema>(schema: Schema, value: unknown): Static<Schema> {
  if (Value.Check(schema, value)) return value;
  throw new Error(schemaError(schema, value));
}

/** A chunk's name must follow from its heights and checksum, so that no name can lead out of the archive. */
export function isConsistent(chunk: ChunkEntry): boolean {
  const range = rangeIn(chunk);
  const isInOneWindow = range.from <= range.to && range.to <= windowOf(range.from).to;
  return isInOneWindow && chunk.file === chunkName(range, chunk.sha256);
}

export function windowOf(height: number): HeightRange {
  const from = height - (height % WINDOW_HEIGHTS);
  return { from, to: from + WINDOW_HEIGHTS - 1 };
}

/** Hashes the values with sorted keys and no spaces, so that an editor may save the file in its own way. */
function checksumOf(content: object): string {
  const sorted = (_key: string, value: unknown): unknown =>
    isObject(value) ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1))) : value;
  return sha256(JSON.stringify(content, sorted));
}
