import { tryParseId, type Id } from './ids.js';

// Ids and heights as people paste them into the page or onto the command line.

const LINK = /^(?:https?:\/\/|[\w.-]+\.[a-z]+\/)\S+$/i;
const ID_IN_LINK = /[/=](?:0x)?([\da-f]{64})(?!\w)/i;
const HEIGHT_IN_LINK = /(?:\/blocks?\/|[?&#]block=)(\d{1,15})(?![^/?&#])/i;
const HEIGHT = /^#?(\d{1,15}|\d{1,3}(?:,\d{3}){1,4})$/;

/** Drops the quotes or brackets around a value, and the comma that follows it in JSON. */
function unwrapped(text: string): string {
  return /^["'`“‘<]([^]*)["'`”’>],?$/.exec(text.trim())?.[1]?.trim() ?? text.trim();
}

/** Takes what `tryParseId` does, also in quotes or within an explorer's URL. */
export function tryParsePastedId(pasted: string): Id | undefined {
  const text = unwrapped(pasted);
  return tryParseId(LINK.test(text) ? ID_IN_LINK.exec(text)?.[1] : text);
}

/** Takes `1042`, `#1,042`, or the URL of a block in an explorer. */
export function tryParsePastedHeight(pasted: string): number | undefined {
  const text = unwrapped(pasted);
  const digits = (LINK.test(text) ? HEIGHT_IN_LINK : HEIGHT).exec(text)?.[1];
  return digits === undefined ? undefined : Number(digits.replaceAll(',', ''));
}
