// A planted fault: nothing that the program writes is synced. The power cuts must notice.
import { open } from 'node:fs/promises';
import { ClassicLevel } from 'classic-level';

const { batch } = ClassicLevel.prototype;
ClassicLevel.prototype.batch = function () {
  const chained = batch.call(this);
  const { write } = chained;
  return Object.assign(chained, { write: () => write.call(chained, { sync: false }) });
};

const file = await open(process.execPath);
Object.getPrototypeOf(file).sync = async () => undefined;
await file.close();
