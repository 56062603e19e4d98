/** The software that a node runs, named after a spork that ran it. Newest first. */
const ERAS = ['current', 'mainnet23', 'mainnet20', 'mainnet17', 'mainnet15', 'mainnet6'] as const;

export type Era = (typeof ERAS)[number];

export const SEMVERS: Partial<Record<Era, string>> = {
  current: 'v0.48.0-devnet',
  mainnet23: 'v0.31.0-devnet',
};

/** The oldest of the eras that has each method, on either kind of node. All eras have the other methods. */
const FIRST_WITH_METHOD: readonly [RegExp, Era][] = [
  [/Subscribe|Receipts|ErrorMessage|GetSystem|GetScheduled/, 'current'],
  [/GetNodeVersionInfo/, 'mainnet23'],
  [/ByBlockID|ByIndex/, 'mainnet17'],
];

export function isBefore(era: Era, other: Era): boolean {
  return ERAS.indexOf(era) > ERAS.indexOf(other);
}

export function lacksMethod(era: Era, method: string): boolean {
  return FIRST_WITH_METHOD.some(([names, first]) => names.test(method) && isBefore(era, first));
}
