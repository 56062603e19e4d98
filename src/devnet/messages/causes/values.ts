import { through, TO_CARD_WITHDRAWAL, TO_PURCHASE, TO_REWARDS, TO_SWAP } from '../call-paths.js';
import { CARDS, MARKET, POOL, STAKING, TOKEN } from '../contracts.js';
import type { Site } from '../excerpt.js';
import { EVERY_ERA, type Cause } from '../incident.js';

const FORCED_NIL = 'unexpectedly found nil while forcing an Optional value';
const TO_QUOTE = through(TO_SWAP, POOL.at(86, 'let quoted = «self.quote(from.balance)»'));

function outOfBounds(weight: number, site: Site): Cause {
  return {
    weight,
    paths: TO_REWARDS,
    headline({ random }) {
      const size = random.between(0, 60);
      const index = random.chance(0.2) ? -1 : size + random.between(0, 3);
      return `array index out of bounds: ${index}, but size is ${size}`;
    },
    site,
  };
}

function pathTaken(weight: number, path: string): Cause {
  return {
    weight,
    headline: ({ account }) =>
      `failed to save object: path ${path} in account 0x${account} already stores an object`,
    statement: 'signer.storage.save(<-fresh, to: path)',
  };
}

/** Errors that the interpreter raises about a value. Where a headline never varies, only its line tells two causes apart. */
export const VALUE_CAUSES: Record<string, Cause> = {
  'card-missing': {
    weight: 15,
    paths: TO_CARD_WITHDRAWAL,
    headline: FORCED_NIL,
    site: CARDS.at(97, 'return <-«self.ownedNFTs.remove(key: withdrawID)!»'),
  },
  'card-series-missing': {
    weight: 2,
    paths: TO_CARD_WITHDRAWAL,
    headline: FORCED_NIL,
    site: CARDS.at(91, 'let until = «HeronCards.lockedUntil[series]!»'),
  },
  'vault-not-set-up': {
    weight: 6,
    headline: FORCED_NIL,
    statement: 'let vault = «signer.storage.borrow<&PebbleToken.Vault>(from: /storage/pebbles)!»',
  },
  'stall-not-published': {
    weight: 2,
    headline: FORCED_NIL,
    statement: 'let stall = «seller.capabilities.borrow<&LanternMarket.Stall>(/public/stall)!»',
  },
  'reserves-overflow': {
    weight: 4,
    eras: EVERY_ERA,
    paths: TO_QUOTE,
    headline: 'overflow',
    site: POOL.at(131, 'let product = «reserveIn * reserveOut»'),
  },
  'fee-overflow': {
    weight: 1,
    paths: TO_QUOTE,
    headline: 'overflow',
    site: POOL.at(133, 'let afterFee = «amountIn * self.feeBasis» / 10000.0'),
  },
  'reserve-underflow': {
    weight: 2,
    paths: TO_QUOTE,
    headline: 'underflow',
    site: POOL.at(136, 'return «reserveOut - remaining»'),
  },
  'empty-pool-division': {
    weight: 2,
    paths: TO_QUOTE,
    headline: 'division by zero',
    site: POOL.at(135, 'let remaining = «product / (reserveIn + afterFee)»'),
  },
  'no-stakers-division': {
    weight: 1,
    paths: TO_REWARDS,
    headline: 'division by zero',
    site: STAKING.at(196, 'let share = «self.staked / ReedStaking.totalStaked»'),
  },
  'epoch-out-of-bounds': outOfBounds(2, STAKING.at(191, 'let rate = «ReedStaking.rates[epoch]»')),
  'tier-out-of-bounds': outOfBounds(1, STAKING.at(193, 'let boost = «ReedStaking.boosts[self.tier - 1]»')),
  'payment-in-another-token': {
    weight: 4,
    paths: through(TO_PURCHASE, MARKET.at(331, 'self.till.deposit(from: <-payment)')),
    headline({ random }) {
      const sent = random.pick(['ShellCoin.Vault', 'DriftDollar.Vault', 'Acorn2.Vault']);
      return `failed to force-cast value: expected type \`PebbleToken.Vault\`, got \`${sent}\``;
    },
    site: TOKEN.at(71, 'let pebbles <- «from as! @PebbleToken.Vault»'),
  },
  'view-of-another-type': {
    weight: 1,
    headline: (incident) =>
      `failed to force-cast value: expected type \`HeronCards.Plumage\`, got \`${incident.random.pick(['String', 'HeronCards.Habitat'])}\``,
    statement: 'let plumage = «card.resolveView(view)! as! HeronCards.Plumage»',
  },
  'album-path-taken': pathTaken(8, '/storage/heronCards'),
  'stall-path-taken': pathTaken(2, '/storage/lanternStall'),
};
