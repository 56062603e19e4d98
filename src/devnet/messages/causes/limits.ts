import { CARDS, MARKET, RAFFLE, STAKING } from '../contracts.js';
import { CODED_ERAS, type Cause, type Incident } from '../incident.js';
import { coded, type LabelledText } from '../labelled-text.js';

function computationExceeded({ era, random }: Incident): LabelledText {
  const limit = random.pick([100, 1000, 9999, 9999]);
  return coded(
    1110,
    era === 'advising'
      ? `computation limit exceeded (used: ${limit + random.between(1, 40)}, limit: ${limit})`
      : `computation exceeds limit (${limit})`,
  );
}

// A limit is reached wherever the loop happens to be, so one cause has several lines.
const AIRDROP_LOOP = [
  CARDS.at(269, 'let album = «getAccount(recipient).capabilities.borrow<&Album>(self.albumPath)»'),
  CARDS.at(270, 'let card <- «create Card(series: series)»'),
  CARDS.at(271, 'album!.deposit(token: <-card)'),
];

const SWEEP_LOOP = [
  MARKET.at(998, 'while index < ids.length {\n    self.dropIfExpired(ids[index])\n    index = index + 1\n}'),
  MARKET.at(1000, '    «index = index + 1»'),
];

/** Limits on what one transaction may use, and on what an account may store. */
export const LIMIT_CAUSES: Record<string, Cause> = {
  'airdrop-out-of-computation': {
    weight: 10,
    paths: [['HeronCards.airdrop(to: recipients)']],
    headline: computationExceeded,
    site: (incident) => incident.random.pick(AIRDROP_LOOP),
  },
  'sweep-out-of-computation': {
    weight: 3,
    paths: [['stall.sweepExpired()']],
    headline: computationExceeded,
    site: (incident) => incident.random.pick(SWEEP_LOOP),
  },
  'draw-out-of-memory': {
    weight: 1,
    paths: [['KoiRaffle.draw(round: round)']],
    headline: coded(1111, 'memory usage exceeds limit (2000000000)'),
    site: RAFFLE.at(112, 'pool = «pool.concat(self.ticketsOf(entrant))»'),
  },
  'payout-events-too-large': {
    weight: 1,
    paths: [['admin.payOut(epoch: epoch)']],
    headline: (incident) =>
      coded(
        1105,
        `total event byte size (${incident.random.between(256_001, 256_900)}) exceeds limit (256000)`,
      ),
    site: STAKING.at(318, 'emit Paid(position: id, amount: due)'),
  },
  'census-reads-too-much': {
    weight: 1,
    paths: [['admin.recount()']],
    headline: (incident) =>
      coded(
        1106,
        `max interaction with storage has exceeded the limit (used: ${incident.random.between(20_000_001, 20_400_000)} bytes, limit 20000000 bytes)`,
      ),
    site: STAKING.at(344, 'total = total + «self.positions[id]»!.staked'),
  },
  'storage-full': {
    weight: 22,
    eras: CODED_ERAS,
    write: (incident) => {
      const capacity = incident.random.pick([0, 100_000, incident.random.between(100_000, 90_000_000)]);
      const used = capacity + incident.random.between(1, 40_000);
      return incident.failure(
        'storage limit check',
        coded(
          1103,
          `The account with address (${incident.account}) uses ${used} bytes of storage which is over its capacity (${capacity} bytes). Capacity can be increased by adding FLOW tokens to the account.`,
        ),
      );
    },
  },
};
