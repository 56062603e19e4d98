// Only compiled, for Node and for browsers.
import { createClient } from 'flow-tx-errors/client';

const client = createClient('http://127.0.0.1:8071');
const entry = await client.entry('ab', 3);
export const message: string = entry.error_message;
// @ts-expect-error The wire's names are in snake case.
export const misnamed = entry.errorMessage;
// @ts-expect-error A search has no such parameter.
await client.search({ query: 'vault' });
