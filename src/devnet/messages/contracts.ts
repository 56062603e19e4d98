import type { Site } from './excerpt.js';
import type { CallPath } from './incident.js';

export interface Contract {
  readonly location: string;
  at(line: number, source: string): Site;
}

function contract(location: string, indent = '            '): Contract {
  return { location, at: (line, source) => ({ location, line, indent, source }) };
}

// These contracts and addresses are made up.
export const TOKEN_STANDARD = contract('2a6d90f4b7c3e158.CoinStandard');
export const TOKEN = contract('7c1e5a90d3b2f648.PebbleToken');
export const MARKET = contract('3f9b04c7e1a6d825.LanternMarket');
export const MARKET_V2 = contract('3f9b04c7e1a6d825.LanternMarketV2');
export const CARDS = contract('b58d2e6f0a4c9713.HeronCards');
export const CARDS_FORK = contract('0e47c1b9a5d3f286.HeronCards');
export const POOL = contract('91a7c3d5f80e2b46.TidePool', '\t\t');
const ROUTER = contract('91a7c3d5f80e2b46.TideRouter', '\t\t');
export const RAFFLE = contract('d04f6b8a2c7e1593.KoiRaffle', '    ');
export const STAKING = contract('58c2f7a1e94b0d36.ReedStaking', '        ');
export const BRIDGE = contract('c83a5d1f6e0b7942.FerryBridge', '        ');
export const FEES = contract('e6b1940c7f2a8d53.TollBooth', '        ');
export const GARDEN = contract('64f0d8b3a92c5e17.MossGarden', '    ');
export const RELICS = contract('a19e63c0d7f45b28.AmberRelics', '    ');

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
