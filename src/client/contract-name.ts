/** `FlowToken`, of `A.1654653399040a61.FlowToken`. */
export function contractName(contract: string): string {
  return contract.slice(contract.lastIndexOf('.') + 1);
}
