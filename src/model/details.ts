import { Type, type Static, type TObject, type TProperties } from '@sinclair/typebox';
import { MAX_INDEX } from './ids.js';

// Details are the stored fields that a failure or a block may lack. To add one, give it a member in an interface
// below, and an item in the table beside it. Merging, validation, both stores, archives, repair and the JSON
// bodies all work from those tables. If the stores' present formats are released, raise their versions too, because
// an older program cannot keep a detail that it does not know.

/** Who sent a transaction. Each address is 16 lower-case hex digits. */
export interface Accounts {
  readonly payer: string;
  readonly proposer: string;
  readonly authorizers: readonly string[];
}

export interface FailureDetails {
  /** Present if, and only if, the block has `accountsIndexed`. */
  readonly accounts?: Accounts;
}

/** A transaction of which no node says whether it failed. Without an id, it is the system transaction that ends the block. */
export interface UnknownOutcome {
  readonly index: number;
  readonly transactionId?: string;
}

export interface BlockDetails {
  /** By ascending index, and never empty. Only nodes that give results by transaction id alone leave any. */
  readonly unknownOutcomes?: readonly UnknownOutcome[];
}

/** How one detail is stored and shown. What has been stored with it must always read back the same. */
export interface DetailField<Value, Json extends TProperties = TProperties> {
  /** Names the field in LevelDB. It is from 1 to 255, and is never given to another field of the same table. */
  readonly tag: number;
  /** The value's bytes in LevelDB, as an even number of hex digits. */
  toHex(value: Value): string;
  fromHex(hex: string): Value;
  /**
   * The value's properties in replies, archives and PostgreSQL. Only a value that passes them is stored. Where the
   * value is not known, a reply leaves optional properties out, and gives null for the others.
   */
  readonly json: Json;
  toJson(value: Value): Static<TObject<Json>>;
  /** Gives undefined or null if the properties are absent. */
  fromJson(json: Partial<Static<TObject<Json>>>): Value | undefined | null;
}

export type DetailFields<Details> = {
  readonly [Name in keyof Details]-?: DetailField<NonNullable<Details[Name]>>;
};

/** Lets the compiler check a field's functions against its `json`. */
const field = <Value, Json extends TProperties>(declared: DetailField<Value, Json>): typeof declared =>
  declared;

const ADDRESS = { pattern: '^[0-9a-f]{16}$' };

export const FAILURE_FIELDS = {
  accounts: field({
    tag: 1,
    toHex: ({ payer, proposer, authorizers }: Accounts) => payer + proposer + authorizers.join(''),
    fromHex: (hex): Accounts => {
      const authorizers: string[] = [];
      for (let at = 32; at < hex.length; at += 16) authorizers.push(hex.slice(at, at + 16));
      return { payer: hex.slice(0, 16), proposer: hex.slice(16, 32), authorizers };
    },
    json: {
      payer: Type.Optional(
        Type.String({ ...ADDRESS, description: 'With --index-accounts, as the next two' }),
      ),
      proposer: Type.Optional(Type.String(ADDRESS)),
      authorizers: Type.Optional(Type.Array(Type.String(ADDRESS))),
    },
    toJson: ({ payer, proposer, authorizers }) => ({ payer, proposer, authorizers: [...authorizers] }),
    fromJson: ({ payer, proposer, authorizers }) =>
      payer && proposer && authorizers ? { payer, proposer, authorizers } : undefined,
  }),
} satisfies DetailFields<FailureDetails>;

export const BLOCK_FIELDS = {
  unknownOutcomes: field({
    tag: 1,
    toHex: (outcomes: readonly UnknownOutcome[]) =>
      outcomes
        .map(({ index, transactionId }) => {
          const id = transactionId ? `01${transactionId}` : '00';
          return index.toString(16).padStart(8, '0') + id;
        })
        .join(''),
    fromHex: (hex) =>
      Array.from(hex.matchAll(/(.{8})(?:00|01(.{64}))/g), ([, index = '', id]) =>
        unknownOutcome(parseInt(index, 16), id),
      ),
    json: {
      unknown_outcomes: Type.Optional(
        Type.Array(
          Type.Object({
            index: Type.Integer({ minimum: 0, maximum: MAX_INDEX }),
            transaction_id: Type.Optional(Type.String({ pattern: '^[0-9a-f]{64}$' })),
          }),
          {
            minItems: 1,
            description:
              'In early sporks, the transactions that may have failed too. One without an id is the system transaction',
          },
        ),
      ),
    },
    toJson: (outcomes) => ({
      unknown_outcomes: outcomes.map(({ index, transactionId }) => ({
        index,
        transaction_id: transactionId,
      })),
    }),
    fromJson: (json) =>
      json.unknown_outcomes?.map(({ index, transaction_id: id }) => unknownOutcome(index, id)),
  }),
} satisfies DetailFields<BlockDetails>;

function unknownOutcome(index: number, transactionId: string | undefined): UnknownOutcome {
  return transactionId === undefined ? { index } : { index, transactionId };
}
