// A failure's bytes are what a store has beyond one that holds the same blocks without failures.
import { atMost, under } from '../support/report.js';
import { fill, NEVER, using } from '../support/stores.js';

const bytesOf = (place) =>
  using(place, async (store) => ({
    left: (await store.bytesOnDisk()).total,
    compacted: await store.compact(NEVER),
  }));

export async function bytes(scene, backends) {
  const { size, report, workload } = scene;
  const flowGo = await scene.startFlowGo();
  for (const backend of backends) {
    const { place, failures } = await scene.imported(backend, 'weighed');
    const clean = await fill(backend.place('clean'), workload.with({ failures: 0 }), size.stored);
    const [whole, blocks] = [await bytesOf(place), await bytesOf(clean)];
    report.add(backend, "Bytes for a failure / flow-go's two records", {
      ours: (whole.compacted - blocks.compacted) / failures,
      theirs: flowGo.bytes / failures,
      target: atMost(0.25),
    });
    report.add(backend, 'Bytes for a block', { ours: blocks.compacted / size.stored, target: under(65) });
    report.add(backend, "Whole store / flow-go's, MB", {
      ours: whole.compacted / 1e6,
      theirs: flowGo.bytes / 1e6,
    });
    report.add(backend, 'As import leaves it / compacted, MB', {
      ours: whole.left / 1e6,
      theirs: whole.compacted / 1e6,
    });
    await Promise.all([place.remove(), clean.remove()]);
  }
}
