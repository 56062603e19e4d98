import { TO_BRIDGE, TO_CARD_WITHDRAWAL, TO_MINT, TO_PURCHASE, TO_RAFFLE_ENTRY } from '../call-paths.js';
import { BRIDGE, CARDS, CARDS_FORK, MARKET, MARKET_V2, RAFFLE, STAKING, TOKEN } from '../contracts.js';
import { EVERY_ERA, type Cause } from '../incident.js';

const SOLD = 'panic("Listing \\(listingID) has already been sold")';
const PAUSED = 'if self.paused { «panic("Minting is paused")» }';

function nothingPublishedAt(weight: number, path: string): Cause {
  return {
    weight,
    headline: ({ account }) => `panic: Account 0x${account} has no receiver at ${path}`,
    statement: '?? «panic("Account \\(recipient) has no receiver at \\(path)")»',
  };
}

/** Texts that authors write. Neighbours that look alike are separate causes on purpose. */
export const PANIC_CAUSES: Record<string, Cause> = {
  'listing-sold': {
    weight: 48,
    paths: TO_PURCHASE,
    headline: (incident) => `panic: Listing ${incident.itemId()} has already been sold`,
    site: MARKET.at(311, SOLD),
  },
  'listing-sold-in-v2': {
    weight: 7,
    paths: [['let card <- «stall.buy(listingID: id, payment: <-self.payment)»']],
    headline: (incident) => `panic: Listing ${incident.itemId()} has already been sold`,
    site: MARKET_V2.at(311, SOLD),
  },
  'listing-withdrawn': {
    weight: 6,
    paths: TO_PURCHASE,
    headline: (incident) => `panic: Listing ${incident.itemId()} has already been withdrawn`,
    site: MARKET.at(314, 'panic("Listing \\(listingID) has already been withdrawn")'),
  },
  'minting-paused': {
    weight: 5,
    eras: EVERY_ERA,
    paths: TO_MINT,
    headline: 'panic: Minting is paused',
    site: CARDS.at(356, PAUSED),
  },
  'minting-paused-in-fork': {
    weight: 1,
    paths: [['let card <- «minter.mint(series: series)»']],
    headline: 'panic: Minting is paused',
    site: CARDS_FORK.at(356, PAUSED),
  },
  'no-card-receiver': nothingPublishedAt(18, '/public/heronCards'),
  'no-token-receiver': nothingPublishedAt(8, '/public/pebbleReceiver'),
  'card-locked': {
    weight: 4,
    paths: TO_CARD_WITHDRAWAL,
    headline: (incident) =>
      `panic: Card id=${incident.itemId()} of ${incident.account} is locked until ${incident.random.between(1_750_000_000, 1_790_000_000)}.00000000`,
    site: CARDS.at(
      94,
      'panic("Card id=".concat(withdrawID.toString())\n    .concat(" of ").concat(self.ownerHex())\n    .concat(" is locked until ").concat(until.toString()))',
    ),
  },
  'account-frozen': {
    weight: 2,
    paths: [['self.payment <- «vault.withdraw(amount: amount)»']],
    // The author's helper drops leading zeros, so the address is not always 16 digits.
    headline: (incident) =>
      `panic: Holder 0x${incident.account.slice(incident.random.between(0, 2))} is frozen`,
    site: TOKEN.at(58, 'panic("Holder \\(PebbleToken.shortAddress(holder)) is frozen")'),
  },
  'cards-not-owned': {
    weight: 2,
    paths: [['let cards <- «album.withdrawAll(ids: ids)»']],
    headline(incident) {
      const ids = Array.from({ length: incident.random.between(1, 5) }, () => incident.itemId());
      return `panic: These cards are not in the album: [${ids.join(', ')}]`;
    },
    site: CARDS.at(121, 'panic("These cards are not in the album: ".concat(listed(missing)))'),
  },
  'bridge-recipient-blocked': {
    weight: 1,
    paths: TO_BRIDGE,
    headline: (incident) =>
      `panic: Cannot bridge ${incident.amount(1, 5000)} to ${incident.random.hex(20)}: the recipient is blocked`,
    site: BRIDGE.at(104, 'panic(self.refusal(funds.balance, to.toString()))'),
  },
  'raffle-closed': {
    weight: 7,
    paths: TO_RAFFLE_ENTRY,
    headline: (incident) => `panic: 抽選は終了しました 🎏 (第${incident.random.between(1, 400)}回)`,
    site: RAFFLE.at(59, 'panic(self.closedNotice(round))'),
  },
  'raffle-not-open': {
    weight: 1,
    paths: TO_RAFFLE_ENTRY,
    headline: (incident) => `panic: 抽選はまだ始まっていません 🎏 (第${incident.random.between(1, 400)}回)`,
    site: RAFFLE.at(56, 'panic(self.earlyNotice(round))'),
  },
  'unstake-too-early': {
    weight: 2,
    paths: [['let funds <- «position.unstake()»']],
    headline: (incident) =>
      `panic: Cannot unstake.\n\nReason: the term has ${incident.random.between(2, 300)} days left\nPosition: ${incident.itemId()}`,
    site: STAKING.at(172, 'panic(self.report("the term has \\(days) days left"))'),
  },
  'unstake-while-voting': {
    weight: 1,
    paths: [['let funds <- «position.unstake()»']],
    headline: (incident) =>
      `panic: Cannot unstake.\n\nReason: it backs ${incident.random.between(2, 9)} open votes\nPosition: ${incident.itemId()}`,
    site: STAKING.at(175, 'panic(self.report("it backs \\(votes) open votes"))'),
  },
  'panic-imitating-a-code': {
    weight: 1,
    paths: TO_RAFFLE_ENTRY,
    headline: (incident) => `panic: [Error Code: 1103] ticket ${incident.itemId()} was entered before`,
    site: RAFFLE.at(64, 'panic("[Error Code: 1103] ticket \\(ticket.id) was entered before")'),
  },
  'panic-imitating-a-trace': {
    weight: 1,
    paths: TO_BRIDGE,
    headline: (incident) =>
      [
        `panic: Relay ${incident.random.between(1, 40)} answered:`,
        'error: [Error Code: 1110] computation exceeds limit (9999)',
        `  --> ${TOKEN.location}:12:4`,
        '   |',
        '12 |     relay()',
        '   |     ^^^^^^^',
      ].join('\n'),
    site: BRIDGE.at(131, 'panic("Relay \\(relay.id) answered:\\n".concat(relay.lastAnswer))'),
  },
};
