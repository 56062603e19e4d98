import {
  BRIDGE,
  CARDS,
  CARDS_FORK,
  MARKET,
  MARKET_V2,
  RAFFLE,
  STAKING,
  TO_BRIDGE,
  TO_CARD_WITHDRAWAL,
  TO_MINT,
  TO_PURCHASE,
  TO_RAFFLE_ENTRY,
  TOKEN,
} from '../contracts.js';
import { EVERY_ERA, type Cause, type Incident } from '../incident.js';
import type { LabelledText } from '../labelled-text.js';

const SOLD = 'panic("Listing \\(listingID) has already been sold")';
const PAUSED = 'if self.paused { «panic("Minting is paused")» }';

function nothingPublishedAt(incident: Incident, path: string): LabelledText {
  return incident.failsInTransaction(
    `panic: Account 0x${incident.account} has no receiver at ${path}`,
    '?? «panic("Account \\(recipient) has no receiver at \\(path)")»',
  );
}

/** Texts that authors write. Neighbours that look alike are separate causes on purpose. */
export const PANIC_CAUSES: readonly Cause[] = [
  {
    name: 'listing-sold',
    weight: 48,
    write: (incident) =>
      incident.failsInContract(
        TO_PURCHASE,
        `panic: Listing ${incident.itemId()} has already been sold`,
        MARKET.at(311, SOLD),
      ),
  },
  {
    name: 'listing-sold-in-v2',
    weight: 7,
    write: (incident) =>
      incident.failsInContract(
        [['let card <- «stall.buy(listingID: id, payment: <-self.payment)»']],
        `panic: Listing ${incident.itemId()} has already been sold`,
        MARKET_V2.at(311, SOLD),
      ),
  },
  {
    name: 'listing-withdrawn',
    weight: 6,
    write: (incident) =>
      incident.failsInContract(
        TO_PURCHASE,
        `panic: Listing ${incident.itemId()} has already been withdrawn`,
        MARKET.at(314, 'panic("Listing \\(listingID) has already been withdrawn")'),
      ),
  },
  {
    name: 'minting-paused',
    weight: 5,
    eras: EVERY_ERA,
    write: (incident) => incident.failsInContract(TO_MINT, 'panic: Minting is paused', CARDS.at(356, PAUSED)),
  },
  {
    name: 'minting-paused-in-fork',
    weight: 1,
    write: (incident) =>
      incident.failsInContract(
        [['let card <- «minter.mint(series: series)»']],
        'panic: Minting is paused',
        CARDS_FORK.at(356, PAUSED),
      ),
  },
  {
    name: 'no-card-receiver',
    weight: 18,
    write: (incident) => nothingPublishedAt(incident, '/public/heronCards'),
  },
  {
    name: 'no-token-receiver',
    weight: 8,
    write: (incident) => nothingPublishedAt(incident, '/public/pebbleReceiver'),
  },
  {
    name: 'card-locked',
    weight: 4,
    write: (incident) =>
      incident.failsInContract(
        TO_CARD_WITHDRAWAL,
        `panic: Card id=${incident.itemId()} of ${incident.account} is locked until ${incident.random.between(1_750_000_000, 1_790_000_000)}.00000000`,
        CARDS.at(
          94,
          'panic("Card id=".concat(withdrawID.toString())\n    .concat(" of ").concat(self.ownerHex())\n    .concat(" is locked until ").concat(until.toString()))',
        ),
      ),
  },
  {
    name: 'account-frozen',
    weight: 2,
    // The author's helper drops leading zeros, so the address is not always 16 digits.
    write: (incident) =>
      incident.failsInContract(
        [['self.payment <- «vault.withdraw(amount: amount)»']],
        `panic: Holder 0x${incident.account.slice(incident.random.between(0, 2))} is frozen`,
        TOKEN.at(58, 'panic("Holder \\(PebbleToken.shortAddress(holder)) is frozen")'),
      ),
  },
  {
    name: 'cards-not-owned',
    weight: 2,
    write: (incident) => {
      const ids = Array.from({ length: incident.random.between(1, 5) }, () => incident.itemId());
      return incident.failsInContract(
        [['let cards <- «album.withdrawAll(ids: ids)»']],
        `panic: These cards are not in the album: [${ids.join(', ')}]`,
        CARDS.at(121, 'panic("These cards are not in the album: ".concat(listed(missing)))'),
      );
    },
  },
  {
    name: 'bridge-recipient-blocked',
    weight: 1,
    write: (incident) =>
      incident.failsInContract(
        TO_BRIDGE,
        `panic: Cannot bridge ${incident.amount(1, 5000)} to ${incident.random.hex(20)}: the recipient is blocked`,
        BRIDGE.at(104, 'panic(self.refusal(funds.balance, to.toString()))'),
      ),
  },
  {
    name: 'raffle-closed',
    weight: 7,
    write: (incident) =>
      incident.failsInContract(
        TO_RAFFLE_ENTRY,
        `panic: 抽選は終了しました 🎏 (第${incident.random.between(1, 400)}回)`,
        RAFFLE.at(59, 'panic(self.closedNotice(round))'),
      ),
  },
  {
    name: 'raffle-not-open',
    weight: 1,
    write: (incident) =>
      incident.failsInContract(
        TO_RAFFLE_ENTRY,
        `panic: 抽選はまだ始まっていません 🎏 (第${incident.random.between(1, 400)}回)`,
        RAFFLE.at(56, 'panic(self.earlyNotice(round))'),
      ),
  },
  {
    name: 'unstake-too-early',
    weight: 2,
    write: (incident) =>
      incident.failsInContract(
        [['let funds <- «position.unstake()»']],
        `panic: Cannot unstake.\n\nReason: the term has ${incident.random.between(2, 300)} days left\nPosition: ${incident.itemId()}`,
        STAKING.at(172, 'panic(self.report("the term has \\(days) days left"))'),
      ),
  },
  {
    name: 'unstake-while-voting',
    weight: 1,
    write: (incident) =>
      incident.failsInContract(
        [['let funds <- «position.unstake()»']],
        `panic: Cannot unstake.\n\nReason: it backs ${incident.random.between(2, 9)} open votes\nPosition: ${incident.itemId()}`,
        STAKING.at(175, 'panic(self.report("it backs \\(votes) open votes"))'),
      ),
  },
  {
    name: 'panic-imitating-a-code',
    weight: 1,
    write: (incident) =>
      incident.failsInContract(
        TO_RAFFLE_ENTRY,
        `panic: [Error Code: 1103] ticket ${incident.itemId()} was entered before`,
        RAFFLE.at(64, 'panic("[Error Code: 1103] ticket \\(ticket.id) was entered before")'),
      ),
  },
  {
    name: 'panic-imitating-a-trace',
    weight: 1,
    write: (incident) =>
      incident.failsInContract(
        TO_BRIDGE,
        [
          `panic: Relay ${incident.random.between(1, 40)} answered:`,
          'error: [Error Code: 1110] computation exceeds limit (9999)',
          `  --> ${TOKEN.location}:12:4`,
          '   |',
          '12 |     relay()',
          '   |     ^^^^^^^',
        ].join('\n'),
        BRIDGE.at(131, 'panic("Relay \\(relay.id) answered:\\n".concat(relay.lastAnswer))'),
      ),
  },
];
