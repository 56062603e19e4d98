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
import { EVERY_ERA, type CallPath, type Cause, type Incident } from '../incident.js';
import type { LabelledText } from '../labelled-text.js';

const FORCED_NIL = 'unexpectedly found nil while forcing an Optional value';
const TO_QUOTE = through(TO_SWAP, POOL.at(86, 'let quoted = «self.quote(from.balance)»'));

/** A cause whose headline never varies, so that only its line tells it from the next. */
function bare(name: string, weight: number, paths: readonly CallPath[], headline: string, site: Site): Cause {
  return { name, weight, write: (incident) => incident.failsInContract(paths, headline, site) };
}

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

/** Errors that the interpreter raises about a value. */
export const VALUE_CAUSES: readonly Cause[] = [
  bare(
    'card-missing',
    15,
    TO_CARD_WITHDRAWAL,
    FORCED_NIL,
    CARDS.at(97, 'return <-«self.ownedNFTs.remove(key: withdrawID)!»'),
  ),
  bare(
    'card-series-missing',
    2,
    TO_CARD_WITHDRAWAL,
    FORCED_NIL,
    CARDS.at(91, 'let until = «HeronCards.lockedUntil[series]!»'),
  ),
  {
    name: 'vault-not-set-up',
    weight: 6,
    write: (incident) =>
      incident.failsInTransaction(
        FORCED_NIL,
        'let vault = «signer.storage.borrow<&PebbleToken.Vault>(from: /storage/pebbles)!»',
      ),
  },
  {
    name: 'stall-not-published',
    weight: 2,
    write: (incident) =>
      incident.failsInTransaction(
        FORCED_NIL,
        'let stall = «seller.capabilities.borrow<&LanternMarket.Stall>(/public/stall)!»',
      ),
  },
  {
    ...bare(
      'reserves-overflow',
      4,
      TO_QUOTE,
      'overflow',
      POOL.at(131, 'let product = «reserveIn * reserveOut»'),
    ),
    eras: EVERY_ERA,
  },
  bare(
    'fee-overflow',
    1,
    TO_QUOTE,
    'overflow',
    POOL.at(133, 'let afterFee = «amountIn * self.feeBasis» / 10000.0'),
  ),
  bare('reserve-underflow', 2, TO_QUOTE, 'underflow', POOL.at(136, 'return «reserveOut - remaining»')),
  bare(
    'empty-pool-division',
    2,
    TO_QUOTE,
    'division by zero',
    POOL.at(135, 'let remaining = «product / (reserveIn + afterFee)»'),
  ),
  bare(
    'no-stakers-division',
    1,
    TO_REWARDS,
    'division by zero',
    STAKING.at(196, 'let share = «self.staked / ReedStaking.totalStaked»'),
  ),
  {
    name: 'epoch-out-of-bounds',
    weight: 2,
    write: (incident) => outOfBounds(incident, STAKING.at(191, 'let rate = «ReedStaking.rates[epoch]»')),
  },
  {
    name: 'tier-out-of-bounds',
    weight: 1,
    write: (incident) =>
      outOfBounds(incident, STAKING.at(193, 'let boost = «ReedStaking.boosts[self.tier - 1]»')),
  },
  {
    name: 'payment-in-another-token',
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
  {
    name: 'view-of-another-type',
    weight: 1,
    write: (incident) =>
      incident.failsInTransaction(
        `failed to force-cast value: expected type \`HeronCards.Plumage\`, got \`${incident.random.pick(['String', 'HeronCards.Habitat'])}\``,
        'let plumage = «card.resolveView(view)! as! HeronCards.Plumage»',
      ),
  },
  {
    name: 'album-path-taken',
    weight: 8,
    write: (incident) => pathTaken(incident, '/storage/heronCards'),
  },
  {
    name: 'stall-path-taken',
    weight: 2,
    write: (incident) => pathTaken(incident, '/storage/lanternStall'),
  },
];
