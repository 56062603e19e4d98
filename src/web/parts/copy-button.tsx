import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { Icon } from './icon.js';

const SHOWN_MS = 1500;

async function copy(text: string): Promise<void> {
  if (isSecureContext) return navigator.clipboard.writeText(text);
  // Over plain HTTP, as on a private network, browsers offer only the deprecated `execCommand`.
  const fill = (event: ClipboardEvent): void => {
    event.clipboardData?.setData('text/plain', text);
    event.preventDefault();
  };
  document.addEventListener('copy', fill);
  const isCopied = document.execCommand('copy');
  document.removeEventListener('copy', fill);
  if (!isCopied) throw new Error('the browser refused to copy');
}

/** `what` completes the button's name; `label` is shown beside the icon. */
export function CopyButton({ text, what, label }: { text: string; what: string; label?: string }): VNode {
  const [outcome, setOutcome] = useState<'Copied' | 'Not copied'>();
  useEffect(() => {
    const timer = outcome && setTimeout(() => setOutcome(undefined), SHOWN_MS);
    return () => clearTimeout(timer);
  }, [outcome]);
  const onClick = (): void => {
    copy(text).then(
      () => setOutcome('Copied'),
      () => setOutcome('Not copied'),
    );
  };
  const name = `Copy ${what}`;
  return (
    <span class="copy muted">
      <button class={label ? 'button' : 'button borderless'} aria-label={name} title={name} onClick={onClick}>
        <Icon name="copy" />
        {label}
      </button>
      <span role="status">{outcome && <b class="popup inline tiny">{outcome}</b>}</span>
    </span>
  );
}
