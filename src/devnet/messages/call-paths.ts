import { BRIDGE, CARDS, MARKET, POOL, RAFFLE, ROUTER, STAKING } from './contracts.js';
import type { Site } from './excerpt.js';
import type { CallPath } from './incident.js';

/** The same paths, each with more calls at its end. */
export function through(paths: readonly CallPath[], ...calls: Site[]): CallPath[] {
  return paths.map((path) => [...path, ...calls]);
}

export const TO_PURCHASE: readonly CallPath[] = [
  ['let card <- «stall.buy(listingID: id, payment: <-self.payment)»'],
  ['let bought <- «self.stall.buy(\n    listingID: listingID,\n    payment: <-self.payment\n)»'],
  [
    'LanternMarket.checkOut(basket: ids, payer: self.vault)',
    MARKET.at(1042, 'cards.append(<-«stall.buy(listingID: id, payment: <-share)»)'),
  ],
];

const ROUTED_SWAP: CallPath = [
  'let proceeds <- «TideRouter.swapAlong(route: route, from: <-input)»',
  ROUTER.at(61, 'return <-«self.hop(route, 0, <-from)»'),
  ROUTER.at(98, 'let next <- «TidePool.swap(\n\tfrom: <-held,\n\tatLeast: floors[step]\n)»'),
];

export const TO_SWAP: readonly CallPath[] = [
  ['let out <- «TidePool.swap(from: <-input, atLeast: minimum)»'],
  ROUTED_SWAP,
  [
    'position.compound()',
    STAKING.at(233, 'let restaked <- «self.convert(<-rewards)»'),
    STAKING.at(260, 'return <-«TideRouter.swapAlong(route: self.route, from: <-rewards)»'),
    ...ROUTED_SWAP.filter((call) => typeof call !== 'string'),
  ],
];

export const TO_TOKEN_WITHDRAWAL: readonly CallPath[] = [
  ['self.payment <- «vault.withdraw(amount: amount)»'],
  ['let sent <- «source.withdraw(amount: total)» as! @PebbleToken.Vault'],
  ...through(TO_PURCHASE, MARKET.at(327, 'let cut <- «payment.withdraw(amount: royalty)»')),
  ...through(TO_SWAP, POOL.at(93, 'return <-«self.reserve.withdraw(amount: quoted)»')),
];

export const TO_CARD_WITHDRAWAL: readonly CallPath[] = [
  ['let card <- «album.withdraw(withdrawID: cardID)»'],
  ['receiver.deposit(token: <-«self.album.withdraw(withdrawID: id)»)'],
  ...through(TO_PURCHASE, MARKET.at(334, 'let card <- «seller.withdraw(withdrawID: listing.cardID)»')),
];

export const TO_MINT: readonly CallPath[] = [
  ['let card <- «minter.mint(series: series)»'],
  [
    'HeronCards.openPack(<-pack, into: album)',
    CARDS.at(402, 'into.deposit(token: <-«self.mint(series: drawn)»)'),
  ],
];

export const TO_RAFFLE_ENTRY: readonly CallPath[] = [
  ['KoiRaffle.enter(round: round, ticket: <-ticket)'],
  ['KoiRaffle.enterAll(<-tickets)', RAFFLE.at(8, 'self.enter(round: self.round, ticket: <-ticket)')],
];

export const TO_REWARDS: readonly CallPath[] = [
  ['let earned <- «position.claim()»', STAKING.at(141, 'let due = «self.rewardsDue()»')],
  [
    'position.compound()',
    STAKING.at(229, 'let rewards <- «self.claim()»'),
    STAKING.at(141, 'let due = «self.rewardsDue()»'),
  ],
];

export const TO_BRIDGE: readonly CallPath[] = [
  ['FerryBridge.send(<-funds, to: recipient)'],
  [
    'FerryBridge.sendAll(<-vaults, to: recipients)',
    BRIDGE.at(77, 'self.send(<-vaults.removeFirst(), to: recipient)'),
  ],
];
