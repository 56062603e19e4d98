import { describeOnPostgres } from '../support/backends.js';

await describeOnPostgres('the properties of search, streams and retention', async () => {
  await import('../search/against-a-scan.test.js');
  await import('../search/incomplete.test.js');
  await import('../stream/exactly-once.test.js');
  await import('../retention/promises.test.js');
});
