// Only compiled. A type that has decayed to `any` fails too, as its expected error then does not come.
import { createService, openStore, type BlockRecord } from 'flow-tx-errors';

const store = await openStore({ datadir: './errors' });
export const block: BlockRecord = await store.byBlockId('ab');
// @ts-expect-error A block's id is a string.
await store.byBlockId(7);

const service = await createService({
  config: { accessNode: '127.0.0.1:9000' },
  routes: (app, queries) => {
    app.get('/failures', async () => (await queries.status()).failures.toFixed());
    // @ts-expect-error fastify has no such method.
    app.fetch('/failures');
  },
});
// @ts-expect-error The count is a number.
export const failures: string = (await service.queries.status()).failures;
// @ts-expect-error The setting is misspelled.
await createService({ config: { acessNode: '127.0.0.1:9000' } });
// @ts-expect-error This is no prom-client registry.
await createService({ config: {}, registry: {} });
