import type { TProperties } from '@sinclair/typebox';
import type { DetailsRecord } from '../../../model/details-record.js';
import { CorruptionError } from '../../corruption.js';
import { ByteReader, ByteWriter } from './bytes.js';

/** Writes the tag, length and bytes of each detail that is known. Undefined if none is. */
export function encodeDetails<Details extends object>(
  { fields }: DetailsRecord<Details, TProperties>,
  details: Details,
): Buffer | undefined {
  let out: ByteWriter | undefined;
  for (const field of fields) {
    if (details[field.name] === undefined) continue;
    const hex = field.toHex(details[field.name]);
    (out ??= new ByteWriter())
      .byte(field.tag)
      .varint(hex.length / 2)
      .hex(hex);
  }
  return out?.finish();
}

/** Refuses an unknown tag. Skipping it would lose that detail when the block is next written. */
export function decodeDetails<Details extends object>(
  { fields }: DetailsRecord<Details, TProperties>,
  bytes: Buffer,
): Details {
  const details: Record<string, unknown> = {};
  for (const input = new ByteReader(bytes); !input.atEnd;) {
    const tag = input.byte();
    const field = fields.find((candidate) => candidate.tag === tag);
    if (!field) throw new CorruptionError(`a record has the unknown detail ${tag}`);
    details[field.name] = field.fromHex(input.hex(input.varint()));
  }
  return details as Details;
}
