// Stands for `@jest/globals`, which works only in the sandbox.
import { current } from './index.js';

export const { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it, jest, test } = current;
