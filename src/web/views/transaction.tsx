import type { VNode } from 'preact';
import { hasCode } from '../../base/errors.js';
import { hasItsBlock, type LookupPageBody } from '../../client/index.js';
import { api, isRemoved, toError, type PageSource } from '../data/api.js';
import { shortId } from '../format.js';
import { CopyButton } from '../parts/copy-button.js';
import { FailureList } from '../parts/failure-list.js';
import { Panel, ViewHead } from '../parts/panel.js';
import { Pending } from '../parts/states.js';
import { useLoad } from '../state/load.js';
import { BlockView } from './block.js';
import { Failure } from './failure.js';

export function EntryView({ block, transaction }: { block: string; transaction: string }): VNode {
  const loaded = useLoad('entry', () => api.entry(block, transaction));
  return loaded.value ? <Failure entry={loaded.value} /> : <Pending loaded={loaded} isWholeView />;
}

/** Transaction and block ids look alike, so an id that is no transaction's is tried as a block's. */
async function identify(id: string): Promise<LookupPageBody | 'block'> {
  try {
    return await api.transaction(id, { limit: 2 });
  } catch (thrown) {
    const error = toError(thrown);
    // A store that has removed anything says `out_of_range` for an id that it does not know.
    if (isRemoved(error) || !hasCode(error, 'unknown_transaction', 'unavailable', 'out_of_range'))
      throw error;
    const blockError = await api.block(id).then(() => undefined, toError);
    if (!blockError) return 'block';
    const isKnownBlock = error.code === 'unknown_transaction' && blockError.code !== 'unknown_block';
    throw isKnownBlock || isRemoved(blockError) ? blockError : error;
  }
}

export function TransactionView({ id }: { id: string }): VNode {
  const loaded = useLoad('transaction', () => identify(id));
  if (!loaded.value) return <Pending loaded={loaded} isWholeView />;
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
  // A result without its block is always an id's only failure, so none is left out here.
  const source: PageSource = async (args) => {
    const page = await api.transaction(id, args);
    return { ...page, errors: page.errors.filter(hasItsBlock) };
  };
  const heading = (
    <>
      <h1>This transaction id failed more than once</h1>
      <p class="inline">
        <span class="mono">{id}</span>
        <CopyButton text={id} what="the transaction id" />
      </p>
    </>
  );
  return (
    <>
      <ViewHead title={`Transaction ${shortId(id)}`} heading={heading} />
      <Panel title="Failures, oldest first">
        <FailureList source={source} firstPage={25} />
      </Panel>
    </>
  );
}
