/** From Flow's list of sporks, in ascending order. Their nodes may be too old to state their own root. */
const ROOT_HEIGHTS = new Map<string, readonly number[]>([
  // mainnet1 to mainnet28
  [
    'flow-mainnet',
    [
      7601063, 8742959, 9737133, 9992020, 12020337, 12609237, 13404174, 13950742, 14892104, 15791891,
      16755602, 17544523, 18587478, 19050753, 21291692, 23830813, 27341470, 31735955, 35858811, 40171634,
      44950207, 47169687, 55114467, 65264619, 85981135, 88226267, 130290659, 137390146,
    ],
  ],
  // devnet20 to testnet54. The list's earlier roots contradict each other.
  [
    'flow-testnet',
    [
      25450390, 26935025, 30171528, 33257098, 36290422, 39272449, 41567027, 45051578, 45889254, 47242826,
      47330085, 50540412, 53376277, 59558934, 64904846, 70072575, 74786360, 76159167, 83007730, 90595736,
      92473965, 93156994, 99444465, 99452067, 100675451, 105032150, 105155067, 113167876, 127720466,
      129578013, 185185854, 211176670, 218215349, 280224020, 305778201,
    ],
  ],
]);

/** The heights at which sporks of this chain are known to begin, in ascending order. */
export function knownRootHeights(chainId: string): readonly number[] {
  return ROOT_HEIGHTS.get(chainId) ?? [];
}
