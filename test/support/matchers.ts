import { expect } from '@jest/globals';

/** Stands for a part of a message that the test does not know. */
export const ANYTHING = '\0';

/** Matches a text that has each of `named`: the flag, path, height or other value that it must give. */
export const naming = (...named) => ({
  asymmetricMatch: (text) => typeof text === 'string' && named.every((part) => text.includes(part)),
  toJSON: () => named,
});

/** Matches an error by its code, and by the values that its message must give. */
export const coded = (code, ...named) => expect.objectContaining({ code, message: naming(...named) });

/** Matches a text that repeats one of the product's own, in any wording. It is for outputs that have no code. */
export const repeating = (text) => naming(...text.split(ANYTHING));
