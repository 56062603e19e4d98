/** How often each kind of fault has fired. A kind must be declared, so that one that never fires shows as 0. */
export const fired = {};

/** Gives the function that counts one of these kinds. */
export function declareFaults(kinds) {
  for (const kind of kinds) fired[kind] = 0;
  return (kind, count = 1) => {
    if (!kinds.includes(kind)) throw new Error(`the fault "${kind}" is not declared`);
    fired[kind] += count;
  };
}
