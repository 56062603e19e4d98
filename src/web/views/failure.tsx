import type { VNode } from 'preact';
import { contractName, hasItsBlock, type LookupEntryBody, type GapBody } from '../../client/index.js';
import { ZERO_ID } from '../../model/ids.js';
import { formatNumber, formatTime } from '../format.js';
import { CopyButton } from '../parts/copy-button.js';
import { headlineOf } from '../parts/failure-row.js';
import { Frames } from '../parts/frames.js';
import { GapNote } from '../parts/gaps.js';
import { Fact, IdFact, Panel, ViewHead } from '../parts/panel.js';
import { RawText } from '../parts/raw-text.js';
import { Empty } from '../parts/states.js';
import { Age, Untrusted } from '../parts/text.js';
import { entryHref, hrefOf } from '../state/route.js';

const MOST_CONTRACTS = 12;

export function Failure({
  entry,
  incomplete = [],
}: {
  entry: LookupEntryBody;
  incomplete?: GapBody[];
}): VNode {
  const { error_code: code, contract, group_id: group } = entry;
  const heading = (
    <>
      <p class="muted small">Failed transaction</p>
      <h1>
        <Untrusted text={headlineOf(entry)} />
      </h1>
      <p class="inline wrap muted">
        {contract && <a href={hrefOf({ contract })}>{contractName(contract)}</a>}
        {code !== null && (
          <a href={hrefOf({ error_code: String(code) })}>
            {code} {entry.error_name}
          </a>
        )}
        {hasItsBlock(entry) && <Age time={entry.block_timestamp} />}
      </p>
    </>
  );
  return (
    <>
      <ViewHead title={headlineOf(entry)} heading={heading}>
        <div class="inline">
          <CopyButton text={new URL(entryHref(entry), location.href).href} what="link" label="Copy link" />
          {group !== null && (
            <a class="button primary" href={hrefOf({ group_id: group })}>
              Failures like this
            </a>
          )}
        </div>
      </ViewHead>
      <div class="with-aside">
        <div class="stack">
          {entry.placeholder ? (
            <Panel title="Placeholder">
              <Empty title="No node has given the message">
                It is known that this transaction failed, but not why. While a server indexes, it keeps
                asking.
              </Empty>
            </Panel>
          ) : (
            <>
              <Frames entry={entry} />
              <RawText entry={entry} />
            </>
          )}
        </div>
        <Panel title="Details">
          <Details entry={entry} />
          <GapNote incomplete={incomplete} />
        </Panel>
      </div>
    </>
  );
}

function Details({ entry }: { entry: LookupEntryBody }): VNode {
  const { contracts, error_codes: codes, executor_id: executor } = entry;
  const roles = { Payer: [entry.payer], Proposer: [entry.proposer], Authorizers: entry.authorizers ?? [] };
  return (
    <dl class="stack facts">
      <IdFact name="Transaction" id={entry.transaction_id} what="the transaction id" />
      <Place entry={entry} />
      {contracts.length > 0 && (
        <Fact name="Contracts in the trace">
          <span class="lines mono">
            {contracts.slice(0, MOST_CONTRACTS).map((contract) => (
              <a href={hrefOf({ contract })}>{contract}</a>
            ))}
            {contracts.length > MOST_CONTRACTS &&
              `and ${formatNumber(contracts.length - MOST_CONTRACTS)} more`}
          </span>
        </Fact>
      )}
      {codes.length > 1 && <Fact name="Error codes">{codes.join(', ')}</Fact>}
      {Object.entries(roles).map(
        ([role, accounts]) =>
          accounts[0] !== undefined && (
            <Fact name={role}>
              <span class="lines mono">
                {accounts.map((account) => (
                  <a href={hrefOf({ account })}>{account}</a>
                ))}
              </span>
            </Fact>
          ),
      )}
      {executor !== ZERO_ID && (
        <IdFact name="Told by Execution node" id={executor} what="the node id" isShort />
      )}
    </dl>
  );
}

function Place({ entry }: { entry: LookupEntryBody }): VNode {
  const { block_id: id, block_height: height, index } = entry;
  if (hasItsBlock(entry)) {
    return (
      <>
        <Fact name="Block">
          <span>
            <a href={hrefOf({ block: entry.block_height })}>{formatNumber(entry.block_height)}</a>, index{' '}
            {index}
          </span>
          <CopyButton text={entry.block_height} what="the height" />
        </Fact>
        <Fact name="Time">{formatTime(Date.parse(entry.block_timestamp))}</Fact>
      </>
    );
  }
  return (
    <>
      <Fact name="Block">
        {height === null ? 'Height not known' : formatNumber(height)}
        {index !== null && `, index ${index}`}
      </Fact>
      {id !== null && <IdFact name="Block id" id={id} what="the block id" isShort />}
      <Fact name="Time">Not known, because no node has given the block. This result is not stored.</Fact>
    </>
  );
}
