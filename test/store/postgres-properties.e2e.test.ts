import { describeOnPostgres } from '../support/backends.js';

await describeOnPostgres('the properties of search, streams and retention', async () => {
  await import('../read/search/against-a-scan.test.js');
  await import('../read/search/incomplete.test.js');
  await import('../read/stream/exactly-once.test.js');
  await import('../retention/promises.test.js');
});
