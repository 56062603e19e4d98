/** The software that an Access node runs, named after a spork that ran it. */
export type Era = 'current' | 'mainnet23' | 'mainnet20';

interface EraFeatures {
  /** Undefined for a node that cannot be asked its version. */
  readonly semver: string | undefined;
  readonly reportsRootHeights: boolean;
  readonly reportsBlockStatus: boolean;
  readonly subscriptions: boolean;
  readonly receipts: boolean;
}

const HISTORIC = { reportsRootHeights: false, subscriptions: false, receipts: false };

export const ERAS: Readonly<Record<Era, EraFeatures>> = {
  current: {
    semver: 'v0.48.0-devnet',
    reportsRootHeights: true,
    reportsBlockStatus: true,
    subscriptions: true,
    receipts: true,
  },
  mainnet23: { ...HISTORIC, semver: 'v0.31.0-devnet', reportsBlockStatus: true },
  mainnet20: { ...HISTORIC, semver: undefined, reportsBlockStatus: false },
};
