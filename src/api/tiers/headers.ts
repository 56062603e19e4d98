/** The headers by which instances hand a question over. docs/tiers.md describes them. */
export const HEADERS = {
  /** Reply: the instance that answered, if it is not the one that was asked. */
  servedBy: 'Served-By',
  /** Reply: the chain of the instance that was asked, or `UNNAMED_CHAIN`. */
  chain: 'Handover-Chain',
  /** Reply: the question's `subject`. It ties a refusal, whose body has no ids, to its question. */
  subject: 'Handover-Subject',
  /** Reply: where the instance looked for a transaction id, and what it could not see. */
  survey: 'Handover-Survey',
  /** Both ways: a mark for each instance that has handed this question over. */
  trail: 'Handover-Trail',
  /** Request: how many milliseconds the asker waits. */
  patience: 'Handover-Patience',
} as const;

export const UNNAMED_CHAIN = '-';

/** The most instances that may hand one question over. */
export const MAX_TRAIL = 16;

/** Anyone can send the header, so whatever is not a mark is dropped. */
export function marksIn(header: unknown): string[] {
  const items = typeof header === 'string' ? header.split(/\s*,\s*/) : [];
  return items.filter((item) => /^[\da-f]{16}$/.test(item)).slice(0, MAX_TRAIL);
}

/** How an instance is named in replies, logs and metrics: without credentials or a query. */
export function publicName(url: URL): string {
  return url.origin + url.pathname.replace(/\/+$/, '');
}

/** The `Served-By` of another instance, if it is fit to be passed on. */
export function servedByIn(header: string | null): string | undefined {
  const isUrl = header !== null && /^https?:\/\/[!-~]{1,500}$/i.test(header) && URL.canParse(header);
  return isUrl ? publicName(new URL(header)) : undefined;
}
