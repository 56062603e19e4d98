import { through, TO_BRIDGE, TO_MINT, TO_PURCHASE, TO_SWAP, TO_TOKEN_WITHDRAWAL } from '../call-paths.js';
import { BRIDGE, CARDS, MARKET, POOL, STAKING, TOKEN, TOKEN_STANDARD } from '../contracts.js';
import { EVERY_ERA, type CallPath, type Cause } from '../incident.js';

const TO_DEPOSIT: readonly CallPath[] = [
  ['receiver.deposit(from: <-self.payment)'],
  ...through(TO_PURCHASE, MARKET.at(329, 'artist.deposit(from: <-cut)')),
];

const TO_STAKE: readonly CallPath[] = [['position.stake(<-funds, weeks: weeks)']];

/** The EVM gateway asserts that its EVM transaction was valid, so a rejected one is a 1101. */
function evmNonceRejected(weight: number, problem: string, evmCode: number, sign: 1 | -1): Cause {
  return {
    weight,
    headline(incident) {
      const offset = sign * incident.random.between(1, 9);
      const expected = incident.random.between(10, 40_000);
      const detail = `${problem}: address ${incident.evmAddress()}, tx: ${expected + offset} state: ${expected}`;
      return `assertion failed: evm_error=${detail};evm_error_code=${evmCode}`;
    },
    statement: 'assert(\n    outcome.status != EVM.Status.invalid,\n    message: describe(outcome)\n)',
  };
}

/** Pre-conditions, post-conditions and assertions. */
export const CONDITION_CAUSES: Record<string, Cause> = {
  'balance-too-low': {
    weight: 90,
    eras: EVERY_ERA,
    paths: TO_TOKEN_WITHDRAWAL,
    headline: (incident) =>
      `pre-condition failed: Cannot withdraw ${incident.amount(50, 9000)} from a balance of ${incident.amount(0, 49)}`,
    site: TOKEN_STANDARD.at(142, '«amount <= self.balance»:'),
  },
  'deposit-of-another-token': {
    weight: 4,
    paths: TO_DEPOSIT,
    headline:
      'pre-condition failed: A vault of <A.7c1e5a90d3b2f648.PebbleToken.Vault> cannot take another token',
    site: TOKEN_STANDARD.at(171, '«from.getType() == self.getType()»:'),
  },
  'deposit-not-credited': {
    weight: 1,
    paths: TO_DEPOSIT,
    headline: (incident) =>
      `post-condition failed: The balance should have risen to ${incident.amount(1, 500)}`,
    site: TOKEN_STANDARD.at(178, '«self.balance == before(self.balance + from.balance)»:'),
  },
  'interface-condition-without-text': {
    weight: 1,
    paths: TO_TOKEN_WITHDRAWAL,
    headline: 'post-condition failed',
    site: TOKEN_STANDARD.at(149, 'result.balance == amount'),
  },
  'stake-is-empty': {
    weight: 2,
    paths: TO_STAKE,
    headline: 'pre-condition failed',
    site: STAKING.at(84, 'funds.balance > 0.0'),
  },
  'stake-term-too-long': {
    weight: 1,
    paths: TO_STAKE,
    headline: 'pre-condition failed',
    site: STAKING.at(85, 'weeks <= ReedStaking.longestTerm'),
  },
  'pool-invariant-broken': {
    weight: 1,
    paths: TO_SWAP,
    headline: 'post-condition failed',
    site: POOL.at(82, 'self.depth() >= before(self.depth())'),
  },
  'price-below-minimum': {
    weight: 3,
    paths: [['stall.list(cardID: id, price: price)']],
    headline: (incident) => `pre-condition failed: LM21: price ${incident.amount(0, 1)} is below the minimum`,
    site: MARKET.at(205, '«price >= LanternMarket.lowestPrice»:'),
  },
  'price-above-maximum': {
    weight: 1,
    paths: [['stall.list(cardID: id, price: price)']],
    headline: (incident) =>
      `pre-condition failed: LM22: price ${incident.amount(100_000, 900_000)} is above the maximum`,
    site: MARKET.at(207, '«price <= LanternMarket.highestPrice»:'),
  },
  'series-sold-out': {
    weight: 9,
    paths: TO_MINT,
    headline: (incident) => `pre-condition failed: Series #${incident.random.between(1, 120)} is sold out`,
    site: CARDS.at(
      351,
      '«self.minted[series]! < self.caps[series]!\n    || self.caps[series] == 0»: soldOut(series)',
    ),
  },
  'price-changed': {
    weight: 5,
    headline: 'pre-condition failed: The price has changed',
    statement: '«self.price == agreedPrice»: "The price has changed"',
  },
  'payer-left-short': {
    weight: 1,
    headline: 'post-condition failed: The sponsor must not lose tokens',
    statement: '«self.sponsor.balance == self.opening»: "The sponsor must not lose tokens"',
  },
  slippage: {
    weight: 26,
    paths: through(TO_SWAP, POOL.at(88, 'self.checkSlippage(quoted, atLeast)')),
    headline: (incident) =>
      `assertion failed: Swap would return ${incident.amount(8, 99)}, below the minimum of ${incident.amount(100, 1200)}`,
    site: POOL.at(204, 'assert(quoted >= minimum, message: reason)'),
  },
  'assertion-without-text': {
    weight: 1,
    paths: [['let coins <- «minter.mint(amount: amount)»']],
    headline: 'assertion failed',
    site: TOKEN.at(96, 'assert(amount <= self.allowance)'),
  },
  'bridge-call-reverted': {
    weight: 3,
    paths: TO_BRIDGE,
    headline: (incident) =>
      `assertion failed: Transfer to ${incident.evmAddress()} reverted after ${incident.random.between(21_000, 900_000)} gas`,
    site: BRIDGE.at(
      118,
      'assert(\n    call.status == EVM.Status.successful,\n    message: self.explain(call, to)\n)',
    ),
  },
  'evm-nonce-too-low': evmNonceRejected(34, 'nonce too low', 201, -1),
  'evm-nonce-too-high': evmNonceRejected(13, 'nonce too high', 202, 1),
};
