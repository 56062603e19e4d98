import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { EntryBody } from '../../schema/bodies.js';
import { formatNumber } from '../format.js';
import { CopyButton } from './copy-button.js';
import { Icon } from './icon.js';
import { Panel } from './panel.js';
import { Untrusted } from './text.js';

/** Laying out megabytes at once would freeze the tab. */
const FIRST_CHARACTERS = 20_000;
const CHARACTERS_PER_CLICK = 100_000;
const DOWNLOAD_GRACE_MS = 60_000;

function download({ error_message: text, transaction_id: id }: EntryBody): void {
  const href = URL.createObjectURL(new Blob([text], { type: 'text/plain' }));
  Object.assign(document.createElement('a'), { href, download: `${id}.txt` }).click();
  setTimeout(() => URL.revokeObjectURL(href), DOWNLOAD_GRACE_MS);
}

export function RawText({ entry }: { entry: EntryBody }): VNode {
  const text = entry.error_message;
  const [length, setLength] = useState(FIRST_CHARACTERS);
  const [isWrapped, setWrapped] = useState(true);
  const shown = text.slice(0, length).replace(/[\ud800-\udbff]$/, '');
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
        <Untrusted text={shown} />
      </pre>
      {shown.length < text.length && (
        <div class="more">
          <button class="button" onClick={() => setLength(length + CHARACTERS_PER_CLICK)}>
            Show more
          </button>
          <p>
            {formatNumber(shown.length)} of {formatNumber(text.length)} characters. Copy and Download give
            all.
          </p>
        </div>
      )}
    </Panel>
  );
}
