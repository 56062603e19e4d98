import { readdirSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, it } from '@jest/globals';
import { FolderStorage } from '../../src/archive/storage/folder.js';
import { tempFolder } from '../support/cleanup.js';

it('deletes the temporary file of a killed export, but not that of a running one, nor any other', async () => {
  const folder = tempFolder();
  const [killed, running] = ['a', 'b'].map((digit) => `.unfinished-${digit.repeat(16)}`);
  const yesterday = new Date(Date.now() - 86_400_000);
  for (const name of [killed, running, '.unfinished-notes']) writeFileSync(join(folder, name), 'x');
  for (const name of [killed, '.unfinished-notes']) utimesSync(join(folder, name), yesterday, yesterday);
  await new FolderStorage(folder).write('chunk', Buffer.from('y'));
  expect(readdirSync(folder).sort()).toEqual([running, '.unfinished-notes', 'chunk']);
});
