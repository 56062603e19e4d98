import type { VNode } from 'preact';
import { useMemo, useRef, useState } from 'preact/hooks';
import { analyse, type Frame } from '../../analysis/index.js';
import { counted } from '../../base/text.js';
import { contractName, type LookupEntryBody } from '../../client/index.js';
import { hrefOf } from '../state/route.js';
import { Panel } from './panel.js';
import { Untrusted } from './text.js';

/** A runaway recursion has thousands of frames, so at first only its ends and the failing frame are shown. */
const FRAMES_AT_EACH_END = 6;
const FRAMES_PER_CLICK = 40;

export function Frames({ entry }: { entry: LookupEntryBody }): VNode | null {
  const { frames } = useMemo(() => analyse(entry.error_message), [entry.error_message]);
  const [head, setHead] = useState(FRAMES_AT_EACH_END);
  const list = useRef<HTMLOListElement>(null);
  if (frames.length === 0) return null;

  const showMore = (skipped: number): void => {
    // The button is about to go, and would take the focus with it.
    if (skipped <= FRAMES_PER_CLICK) list.current?.focus({ preventScroll: true });
    setHead(head + FRAMES_PER_CLICK);
  };
  const shown = [...frames.entries()].filter(
    ([position, { failing }]) => failing || position < head || position >= frames.length - FRAMES_AT_EACH_END,
  );
  return (
    <Panel title="Frames" tools={`${counted(frames.length, 'frame')}, outermost first`}>
      <ol ref={list} class="rows" tabIndex={-1}>
        {shown.flatMap(([position, frame], row) => {
          const skipped = position - (shown[row - 1]?.[0] ?? -1) - 1;
          return [
            skipped > 0 && (
              <li key={`before ${position}`} class="more inline">
                <button class="button" onClick={() => showMore(skipped)}>
                  {counted(skipped, 'more frame')}
                </button>
              </li>
            ),
            <FrameItem key={position} frame={frame} transactionId={entry.transaction_id} />,
          ];
        })}
      </ol>
    </Panel>
  );
}

function FrameItem({ frame, transactionId }: { frame: Frame; transactionId: string }): VNode {
  const { location, contract, line, column, source, error, failing } = frame;
  return (
    <li class={failing ? 'frame stack failing' : 'frame stack'}>
      <div class="inline wrap">
        {contract ? (
          <a href={hrefOf({ contract })} title={`Failures in ${contract}`}>
            <b>{contractName(contract)}</b>
          </a>
        ) : (
          <b>{location === transactionId ? 'The transaction' : <Untrusted text={location} />}</b>
        )}
        <span class="muted tiny">
          {line !== null && `line ${line}`}
          {column !== null && `, column ${column}`}
        </span>
        {failing && <span class="badge bad">Failed here</span>}
        {contract && <span class="end muted mono wide-only">0x{contract.split('.')[1]}</span>}
      </div>
      {source !== null && (
        <div class="source inline">
          <span class="muted mono" aria-hidden="true">
            {line}
          </span>
          <code class="wrapped">
            <Untrusted text={source.trimStart()} />
          </code>
        </div>
      )}
      {error !== null && (
        <p class="small">
          <Untrusted text={error} />
        </p>
      )}
    </li>
  );
}
