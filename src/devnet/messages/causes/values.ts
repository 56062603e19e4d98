import {
  CARDS,
  MARKET,
  POOL,
  STAKING,
  through,
  TO_CARD_WITHDRAWAL,
  TO_PURCHASE,
  TO_REWARDS,
  TO_SWAP,
  TOKEN,
} from '../contracts.js';
import type { Site } from '../excerpt.js';
import { EVERY_ERA, type Cause, type Incident } from '../incident.js';
import type { LabelledText } from '../labelled-text.js';

const FORCED_NIL = 'unexpectedly found nil while forcing an Optional value';
const TO_QUOTE = through(TO_SWAP, POOL.at(86, 'let quoted = «self.quote(from.balance)»'));

function outOfBounds(incident: Incident, site: Site): LabelledText {
  const size = incident.random.between(0, 60);
  const index = incident.random.chance(0.2) ? -1 : size + incident.random.between(0, 3);
  return incident.failsInContract(
    TO_REWARDS,
    `array index out of bounds: ${index}, but size is ${size}`,
    site,
  );
}

function pathTaken(incident: Incident, path: string): LabelledText {
  return incident.failsInTransaction(
    `failed to save object: path ${path} in account 0x${incident.account} already stores an object`,
    'signer.storage.save(<-fresh, to: path)',
  );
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
  'epoch-out-of-bounds': {
    weight: 2,
    write: (incident) => outOfBounds(incident, STAKING.at(191, 'let rate = «ReedStaking.rates[epoch]»')),
  },
  'tier-out-of-bounds': {
    weight: 1,
    write: (incident) =>
      outOfBounds(incident, STAKING.at(193, 'let boost = «ReedStaking.boosts[self.tier - 1]»')),
  },
  'payment-in-another-token': {
    weight: 4,
    write: (incident) => {
      const sent = incident.random.pick(['ShellCoin.Vault', 'DriftDollar.Vault', 'Acorn2.Vault']);
      return incident.failsInContract(
        through(TO_PURCHASE, MARKET.at(331, 'self.till.deposit(from: <-payment)')),
        `failed to force-cast value: expected type \`PebbleToken.Vault\`, got \`${sent}\``,
        TOKEN.at(71, 'let pebbles <- «from as! @PebbleToken.Vault»'),
      );
    },
  },
  'view-of-another-type': {
    weight: 1,
    headline: (incident) =>
      `failed to force-cast value: expected type \`HeronCards.Plumage\`, got \`${incident.random.pick(['String', 'HeronCards.Habitat'])}\``,
    statement: 'let plumage = «card.resolveView(view)! as! HeronCards.Plumage»',
  },
  'album-path-taken': {
    weight: 8,
    write: (incident) => pathTaken(incident, '/storage/heronCards'),
  },
  'stall-path-taken': {
    weight: 2,
    write: (incident) => pathTaken(incident, '/storage/lanternStall'),
  },
};
