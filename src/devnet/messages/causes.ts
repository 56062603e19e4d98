import type { Id } from '../../flow/ids.js';
import type { Random } from '../random.js';
import {
  cadenceError,
  coded,
  errorAt,
  excerpt,
  executionFailed,
  HELP_FOOTER,
  runtimeFailure,
  unwrappedFailure,
  wrapped,
  type Frame,
} from './layouts.js';

// All made up.
const TOKEN = '7c1e5a90d3b2f648.PebbleToken';
const MARKET = '3f9b04c7e1a6d825.LanternMarket';
const CARDS = 'b58d2e6f0a4c9713.HeronCards';
const POOL = '91a7c3d5f80e2b46.TidePool';
const RAFFLE = 'd04f6b8a2c7e1593.KoiRaffle';

/** The details that differ between two failures with one cause. */
class Incident {
  readonly account: string;

  constructor(
    readonly random: Random,
    readonly transactionId: Id,
  ) {
    this.account = random.hex(8);
  }

  amount(min: number, max: number): string {
    return (this.random.between(min * 100, max * 100) / 100).toFixed(8);
  }

  /** A line of the failed transaction's own script. */
  own(source: string): Frame {
    return { location: this.transactionId, line: this.random.between(6, 48), source };
  }
}

type Cause = (incident: Incident) => string;

const lowBalance: Cause = (incident) =>
  runtimeFailure(
    excerpt(incident.own('self.payment <- vault.withdraw(amount: amount)')),
    errorAt(
      `pre-condition failed: Cannot withdraw ${incident.amount(50, 900)} PEBBLE from a balance of ${incident.amount(0, 49)}`,
      { location: TOKEN, line: 142, source: 'self.balance >= amount:' },
    ),
  );

const listingSold: Cause = (incident) =>
  runtimeFailure(
    excerpt(incident.own('let card <- stall.buy(listingID: id, payment: <-self.payment)')),
    errorAt(`panic: Listing ${incident.random.between(10_000, 999_999)} has already been sold`, {
      location: MARKET,
      line: 311,
      source: 'panic("Listing \\(listingID) has already been sold")',
    }),
  );

const slippage: Cause = (incident) =>
  runtimeFailure(
    excerpt(incident.own('let out <- TidePool.swap(from: <-input, atLeast: minimum)')),
    excerpt({ location: POOL, line: 88, source: 'self.checkSlippage(quoted, atLeast)' }),
    errorAt(
      `assertion failed: Swap would return ${incident.amount(80, 99)}, below the minimum of ${incident.amount(100, 120)}`,
      { location: POOL, line: 204, source: 'assert(quoted >= minimum, message: reason)' },
    ),
  );

const noCollection: Cause = (incident) =>
  runtimeFailure(
    errorAt(
      `panic: Account 0x${incident.account} has no collection at /public/heronCards`,
      incident.own('?? panic("Account \\(recipient) has no collection at \\(path)")'),
    ),
  );

const missingCard: Cause = (incident) =>
  runtimeFailure(
    excerpt(incident.own('let card <- album.withdraw(withdrawID: cardID)')),
    errorAt('unexpectedly found nil while forcing an Optional value', {
      location: CARDS,
      line: 97,
      source: 'return <-self.ownedNFTs.remove(key: withdrawID)!',
    }),
  );

const raffleClosed: Cause = (incident) =>
  runtimeFailure(
    excerpt(incident.own('KoiRaffle.enter(round: round, ticket: <-ticket)')),
    errorAt(`panic: 抽選は終了しました 🎏 (round ${incident.random.between(1, 400)})`, {
      location: RAFFLE,
      line: 59,
      source: 'panic(self.closedNotice(round))',
    }),
  );

const pathTaken: Cause = (incident) =>
  runtimeFailure(
    errorAt(
      `failed to save object: path /storage/heronCards in account 0x${incident.account} already stores an object`,
      incident.own('signer.storage.save(<-album, to: /storage/heronCards)'),
    ),
    HELP_FOOTER,
  );

const missingEntitlement: Cause = (incident) =>
  wrapped(
    1101,
    'transaction preprocess',
    cadenceError(
      errorAt(
        'cannot access `withdraw`: function requires `Withdraw` authorization, but reference is unauthorized',
        incident.own('vault.withdraw(amount: amount)'),
        'reference needs entitlement `Withdraw`',
      ),
      '  See documentation at: https://cadence-lang.org/docs/language/access-control\n',
      HELP_FOOTER,
    ),
  );

const invalidContract: Cause = (incident) => {
  const location = `${incident.account}.MossGarden`;
  return runtimeFailure(
    errorAt('cannot deploy invalid contract', incident.own('signer.contracts.add(name: name, code: code)')),
    errorAt(
      'cannot find type in this scope: `Seedling`',
      { location, line: 23, source: 'access(all) let beds: @{UInt64: Seedling}' },
      'not found in this scope',
    ),
    errorAt(
      'mismatched types',
      { location, line: 71, source: 'return self.fee' },
      'expected `UInt64`, got `UFix64`',
    ),
  );
};

const outOfComputation: Cause = (incident) =>
  wrapped(
    1110,
    'transaction execute',
    cadenceError(
      excerpt(incident.own('HeronCards.airdrop(to: recipients)')),
      errorAt(coded(1110, 'computation exceeds limit (9999)'), {
        location: CARDS,
        line: 268,
        source: 'for recipient in recipients {',
      }),
    ),
  );

const storageFull: Cause = ({ account, random }) =>
  wrapped(
    1103,
    'storage limit check',
    coded(
      1103,
      `The account with address (${account}) uses ${random.between(100_001, 140_000)} bytes of storage which is over its capacity (100000 bytes). Capacity can be increased by adding FLOW tokens to the account.`,
    ),
  );

function staleSequenceNumber({ account, random }: Incident): string {
  const given = random.between(0, 5000);
  return coded(
    1007,
    `invalid proposal key: public key ${random.between(0, 20)} on account ${account} has sequence number ${given + random.between(1, 3)}, but given ${given}`,
  );
}

const sequenceNumberReused: Cause = (incident) =>
  wrapped(1007, 'checking sequence number', staleSequenceNumber(incident));

const badSignature: Cause = ({ account, random }) => {
  const problem = `public key ${random.between(0, 3)} on account ${account} does not have a valid signature`;
  const envelope = coded(1009, `invalid envelope key: ${problem}: signature is not valid`);
  return wrapped(
    1009,
    'transaction verification',
    coded(1006, `invalid proposal key: ${problem}: ${envelope}`),
  );
};

const unwrappedOverflow: Cause = () =>
  unwrappedFailure(
    errorAt('overflow', { location: POOL, line: 131, source: 'let product = reserveIn * reserveOut' }),
  );

const uncodedPanic: Cause = (incident) =>
  executionFailed(
    errorAt('panic: Minting is paused', incident.own('if minter.paused { panic("Minting is paused") }')),
  );

const WEIGHTS: [Cause, number][] = [
  [lowBalance, 10],
  [listingSold, 7],
  [sequenceNumberReused, 6],
  [slippage, 5],
  [noCollection, 4],
  [storageFull, 3],
  [missingCard, 3],
  [outOfComputation, 2],
  [raffleClosed, 2],
  [pathTaken, 2],
  [badSignature, 2],
  [missingEntitlement, 1],
  [invalidContract, 1],
  [staleSequenceNumber, 1],
  [unwrappedOverflow, 1],
  [uncodedPanic, 1],
];

const WEIGHTED_CAUSES = WEIGHTS.flatMap(([cause, weight]) => Array<Cause>(weight).fill(cause));

export function generateMessage(random: Random, transactionId: Id): string {
  return random.pick(WEIGHTED_CAUSES)(new Incident(random, transactionId));
}
