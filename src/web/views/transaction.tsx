import type { VNode } from 'preact';
import type { EntryPageBody } from '../../model/schema/bodies.js';
import { api, asRefusal } from '../data/api.js';
import { saysRemoved } from '../data/removal.js';
import { shortId } from '../format.js';
import { CopyButton } from '../parts/copy-button.js';
import { FailureList } from '../parts/failure-list.js';
import { Panel } from '../parts/panel.js';
import { Awaited } from '../parts/states.js';
import { useLoad } from '../state/load.js';
import { useTitle } from '../state/title.js';
import { BlockView } from './block.js';
import { Failure } from './failure.js';

export function EntryView({ block, transaction }: { block: string; transaction: string }): VNode {
  const loaded = useLoad('entry', () => api.entry(block, transaction));
  return loaded.value ? <Failure entry={loaded.value} /> : <Awaited loaded={loaded} isWholeView />;
}

/** Transaction and block ids look alike, so an id that is no transaction's is tried as a block's. */
async function identify(id: string): Promise<EntryPageBody | 'block'> {
  try {
    return await api.transaction(id, { limit: 2 });
  } catch (error) {
    const refusal = asRefusal(error);
    const { code } = refusal;
    // Once something was removed, an id that nobody can place is out of range.
    const isUnplaced = code === 'out_of_range' && !saysRemoved(refusal);
    if (code !== 'unknown_transaction' && code !== 'unavailable' && !isUnplaced) throw error;
    const asBlock = await api.block(id).then(() => undefined, asRefusal);
    if (!asBlock) return 'block';
    if (saysRemoved(asBlock)) throw asBlock;
    throw asBlock.code === 'unknown_block' || code !== 'unknown_transaction' ? error : asBlock;
  }
}

export function TransactionView({ id }: { id: string }): VNode {
  const loaded = useLoad('transaction', () => identify(id));
  if (!loaded.value) return <Awaited loaded={loaded} isWholeView />;
  if (loaded.value === 'block') return <BlockView block={id} />;
  const { errors, next_cursor: cursor, incomplete } = loaded.value;
  const [entry] = errors;
  return entry && errors.length === 1 && cursor === null ? (
    <Failure entry={entry} incomplete={incomplete} />
  ) : (
    <Repeated id={id} />
  );
}

function Repeated({ id }: { id: string }): VNode {
  useTitle(`Transaction ${shortId(id)}`);
  return (
    <>
      <div class="view-head">
        <div>
          <h1>This transaction id failed more than once</h1>
          <p class="identifier">
            <span class="mono">{id}</span>
            <CopyButton text={id} what="the transaction id" />
          </p>
        </div>
      </div>
      <Panel title="Failures, oldest first">
        <FailureList source={(page) => api.transaction(id, page)} firstPage={25} />
      </Panel>
    </>
  );
}
