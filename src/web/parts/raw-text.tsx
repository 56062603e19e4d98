import type { VNode } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import type { LookupEntryBody } from '../../client/index.js';
import { blocksOf } from '../data/untrusted.js';
import { formatNumber } from '../format.js';
import { CopyButton } from './copy-button.js';
import { Icon } from './icon.js';
import { Panel } from './panel.js';
import { MoreButton } from './states.js';
import { Untrusted } from './text.js';

/** Laying out megabytes at once would freeze the tab. */
const CHARACTERS_PER_STEP = 20_000;
const DOWNLOAD_GRACE_MS = 60_000;

function download({ error_message: text, transaction_id: id }: LookupEntryBody): void {
  const href = URL.createObjectURL(new Blob([text], { type: 'text/plain' }));
  Object.assign(document.createElement('a'), { href, download: `${id}.txt` }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_GRACE_MS);
}

function TextBlock({ text }: { text: string }): VNode {
  // Preact skips a node that it has drawn before, so showing more does not redraw the earlier blocks.
  return useMemo(
    () => (
      <div>
        <Untrusted text={text} />
      </div>
    ),
    [text],
  );
}

export function RawText({ entry }: { entry: LookupEntryBody }): VNode {
  const text = entry.error_message;
  const [length, setLength] = useState(CHARACTERS_PER_STEP);
  const [isWrapped, setWrapped] = useState(true);
  const tools = (
    <>
      <button class="button" onClick={() => setWrapped(!isWrapped)}>
        {isWrapped ? 'Unwrap' : 'Wrap'}
      </button>
      <CopyButton text={text} what="the message" label="Copy" />
      <button class="button" onClick={() => download(entry)}>
        <Icon name="download" />
        Download
      </button>
    </>
  );
  return (
    <Panel title="Raw message" tools={tools}>
      <pre class={isWrapped ? 'raw wrapped' : 'raw'} tabIndex={0} role="group" aria-label="The text">
        {blocksOf(text, length).map((block) => (
          <TextBlock text={block} />
        ))}
      </pre>
      {length < text.length && (
        <MoreButton label="Show more" load={() => setLength(length + CHARACTERS_PER_STEP)}>
          <p>
            {formatNumber(length)} of {formatNumber(text.length)} characters. Copy and Download give all.
          </p>
        </MoreButton>
      )}
    </Panel>
  );
}
