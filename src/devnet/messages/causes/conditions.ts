import {
  BRIDGE,
  CARDS,
  MARKET,
  POOL,
  STAKING,
  through,
  TO_BRIDGE,
  TO_MINT,
  TO_PURCHASE,
  TO_SWAP,
  TO_TOKEN_WITHDRAWAL,
  TOKEN,
  TOKEN_STANDARD,
} from '../contracts.js';
import { EVERY_ERA, type CallPath, type Cause, type Incident } from '../incident.js';
import type { LabelledText } from '../labelled-text.js';

const TO_DEPOSIT: readonly CallPath[] = [
  ['receiver.deposit(from: <-self.payment)'],
  ...through(TO_PURCHASE, MARKET.at(329, 'artist.deposit(from: <-cut)')),
];

const TO_STAKE: readonly CallPath[] = [['position.stake(<-funds, weeks: weeks)']];

/** The EVM gateway asserts that its EVM transaction was valid, so a rejected one is a 1101. */
function evmNonceRejected(
  incident: Incident,
  problem: string,
  evmCode: number,
  offset: number,
): LabelledText {
  const expected = incident.random.between(10, 40_000);
  const detail = `${problem}: address ${incident.evmAddress()}, tx: ${expected + offset} state: ${expected}`;
  return incident.failsInTransaction(
    `assertion failed: evm_error=${detail};evm_error_code=${evmCode}`,
    'assert(\n    outcome.status != EVM.Status.invalid,\n    message: describe(outcome)\n)',
  );
}

/** Pre-conditions, post-conditions and assertions. */
export const CONDITION_CAUSES: readonly Cause[] = [
  {
    name: 'balance-too-low',
    weight: 90,
    eras: EVERY_ERA,
    write: (incident) =>
      incident.failsInContract(
        TO_TOKEN_WITHDRAWAL,
        `pre-condition failed: Cannot withdraw ${incident.amount(50, 9000)} from a balance of ${incident.amount(0, 49)}`,
        TOKEN_STANDARD.at(142, '«amount <= self.balance»:'),
      ),
  },
  {
    name: 'deposit-of-another-token',
    weight: 4,
    write: (incident) =>
      incident.failsInContract(
        TO_DEPOSIT,
        'pre-condition failed: A vault of <A.7c1e5a90d3b2f648.PebbleToken.Vault> cannot take another token',
        TOKEN_STANDARD.at(171, '«from.getType() == self.getType()»:'),
      ),
  },
  {
    name: 'deposit-not-credited',
    weight: 1,
    write: (incident) =>
      incident.failsInContract(
        TO_DEPOSIT,
        `post-condition failed: The balance should have risen to ${incident.amount(1, 500)}`,
        TOKEN_STANDARD.at(178, '«self.balance == before(self.balance + from.balance)»:'),
      ),
  },
  {
    name: 'interface-condition-without-text',
    weight: 1,
    write: (incident) =>
      incident.failsInContract(
        TO_TOKEN_WITHDRAWAL,
        'post-condition failed',
        TOKEN_STANDARD.at(149, 'result.balance == amount'),
      ),
  },
  {
    name: 'stake-is-empty',
    weight: 2,
    write: (incident) =>
      incident.failsInContract(TO_STAKE, 'pre-condition failed', STAKING.at(84, 'funds.balance > 0.0')),
  },
  {
    name: 'stake-term-too-long',
    weight: 1,
    write: (incident) =>
      incident.failsInContract(
        TO_STAKE,
        'pre-condition failed',
        STAKING.at(85, 'weeks <= ReedStaking.longestTerm'),
      ),
  },
  {
    name: 'pool-invariant-broken',
    weight: 1,
    write: (incident) =>
      incident.failsInContract(
        TO_SWAP,
        'post-condition failed',
        POOL.at(82, 'self.depth() >= before(self.depth())'),
      ),
  },
  {
    name: 'price-below-minimum',
    weight: 3,
    write: (incident) =>
      incident.failsInContract(
        [['stall.list(cardID: id, price: price)']],
        `pre-condition failed: LM21: price ${incident.amount(0, 1)} is below the minimum`,
        MARKET.at(205, '«price >= LanternMarket.lowestPrice»:'),
      ),
  },
  {
    name: 'price-above-maximum',
    weight: 1,
    write: (incident) =>
      incident.failsInContract(
        [['stall.list(cardID: id, price: price)']],
        `pre-condition failed: LM22: price ${incident.amount(100_000, 900_000)} is above the maximum`,
        MARKET.at(207, '«price <= LanternMarket.highestPrice»:'),
      ),
  },
  {
    name: 'series-sold-out',
    weight: 9,
    write: (incident) =>
      incident.failsInContract(
        TO_MINT,
        `pre-condition failed: Series #${incident.random.between(1, 120)} is sold out`,
        CARDS.at(
          351,
          '«self.minted[series]! < self.caps[series]!\n    || self.caps[series] == 0»: soldOut(series)',
        ),
      ),
  },
  {
    name: 'price-changed',
    weight: 5,
    write: (incident) =>
      incident.failsInTransaction(
        'pre-condition failed: The price has changed',
        '«self.price == agreedPrice»: "The price has changed"',
      ),
  },
  {
    name: 'payer-left-short',
    weight: 1,
    write: (incident) =>
      incident.failsInTransaction(
        'post-condition failed: The sponsor must not lose tokens',
        '«self.sponsor.balance == self.opening»: "The sponsor must not lose tokens"',
      ),
  },
  {
    name: 'slippage',
    weight: 26,
    write: (incident) =>
      incident.failsInContract(
        through(TO_SWAP, POOL.at(88, 'self.checkSlippage(quoted, atLeast)')),
        `assertion failed: Swap would return ${incident.amount(8, 99)}, below the minimum of ${incident.amount(100, 1200)}`,
        POOL.at(204, 'assert(quoted >= minimum, message: reason)'),
      ),
  },
  {
    name: 'assertion-without-text',
    weight: 1,
    write: (incident) =>
      incident.failsInContract(
        [['let coins <- «minter.mint(amount: amount)»']],
        'assertion failed',
        TOKEN.at(96, 'assert(amount <= self.allowance)'),
      ),
  },
  {
    name: 'bridge-call-reverted',
    weight: 3,
    write: (incident) =>
      incident.failsInContract(
        TO_BRIDGE,
        `assertion failed: Transfer to ${incident.evmAddress()} reverted after ${incident.random.between(21_000, 900_000)} gas`,
        BRIDGE.at(
          118,
          'assert(\n    call.status == EVM.Status.successful,\n    message: self.explain(call, to)\n)',
        ),
      ),
  },
  {
    name: 'evm-nonce-too-low',
    weight: 34,
    write: (incident) => evmNonceRejected(incident, 'nonce too low', 201, -incident.random.between(1, 9)),
  },
  {
    name: 'evm-nonce-too-high',
    weight: 13,
    write: (incident) => evmNonceRejected(incident, 'nonce too high', 202, incident.random.between(1, 9)),
  },
];
