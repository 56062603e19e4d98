import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { printable } from '../../base/text.js';
import type { TxErrorsError } from '../../client/index.js';
import { isRemoved, toError } from '../data/api.js';
import { asSentence } from '../format.js';
import type { Loaded } from '../state/load.js';
import { useTitle } from '../state/navigation.js';
import { Icon } from './icon.js';

const HEADLINES: Record<string, string> = {
  unreachable: 'The server cannot be reached',
  invalid_argument: 'This cannot be asked',
  not_failed: 'No failure is recorded for this transaction',
  unknown_block: 'This block is not known',
  unknown_transaction: 'This id is not known',
  out_of_range: 'This lies outside the store',
  not_enabled: 'This is not switched on here',
  rate_limited: 'The server is busy',
  unavailable: 'The answer is not known yet',
  store_unreadable: 'This part of the store is damaged',
};

/** These errors stay until the request changes. They begin with a parameter's name, which keeps its case. */
const isBadRequest = ({ code }: TxErrorsError): boolean =>
  code === 'invalid_argument' || code === 'not_enabled';

function sentenceOf(error: TxErrorsError): string {
  return isBadRequest(error) ? `${printable(error.message)}.` : asSentence(printable(error.message));
}

interface ProblemProps {
  readonly error: TxErrorsError;
  readonly retry: () => void;
  readonly isWholeView?: boolean;
}

export function Problem({ error, retry, isWholeView }: ProblemProps): VNode {
  const headline = isRemoved(error)
    ? 'This was removed from the store'
    : (HEADLINES[error.code] ?? 'Something went wrong');
  useTitle(isWholeView ? headline : undefined);
  const Heading = isWholeView ? 'h1' : 'h3';
  return (
    <div class={isWholeView ? 'state inline panel' : 'state inline'} role="alert">
      <Heading>{headline}</Heading>
      <p>{sentenceOf(error)}</p>
      {!isRemoved(error) && !isBadRequest(error) && (
        <button class="button" onClick={retry}>
          Try again
        </button>
      )}
    </div>
  );
}

/** Stands in for a value that has not arrived. It shows the error, or that the value is loading. */
export function Pending({ loaded, isWholeView }: { loaded: Loaded<unknown>; isWholeView?: boolean }): VNode {
  if (loaded.error) return <Problem error={loaded.error} retry={loaded.reload} isWholeView={isWholeView} />;
  return (
    <p class="state inline loading muted" role="status">
      Loading…
    </p>
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="state inline">
      <h3>{title}</h3>
      {children && <p>{children}</p>}
    </div>
  );
}

interface NoteProps {
  /** `warn` is for a fault, and `calm` for history that is not kept. Each brings its own symbol. */
  readonly tone?: 'warn' | 'calm';
  readonly as?: 'p' | 'li' | 'summary';
  readonly children: ComponentChildren;
}

/** A line of remarks in a panel. */
export function Note({ tone, as: Element = 'p', children }: NoteProps): VNode {
  return (
    <Element class={`note inline ${tone ?? ''}`}>
      {tone === 'warn' && <Icon name="warning" />}
      {tone === 'calm' && <span class="swatch pruned" />}
      {children}
    </Element>
  );
}

/** Says that what stands above it could not be refreshed. */
export function Outdated({ error }: { error: TxErrorsError | undefined }): VNode | undefined {
  return error && <Note tone="warn">Not up to date: {printable(error.message)}.</Note>;
}

interface MoreButtonProps {
  readonly label: string;
  /** If it returns a promise, the button shows its progress and its error. */
  readonly load: () => unknown;
  readonly isLoading?: boolean;
  readonly children?: ComponentChildren;
}

/** The foot of a list. If it disappears while it has the focus, the first new row gets the focus. */
export function MoreButton({ label, load, isLoading, children }: MoreButtonProps): VNode {
  const [state, setState] = useState<'idle' | 'running' | TxErrorsError>('idle');
  const isRunning = isLoading || state === 'running';
  const passFocus = useRef<() => void>(undefined);
  const onClick = ({ currentTarget: button }: { currentTarget: HTMLElement }): void => {
    const list = button.parentElement?.previousElementSibling as HTMLElement;
    const known = list.querySelectorAll('a').length;
    passFocus.current = () => {
      if (!list.isConnected || document.activeElement !== document.body) return;
      const rows = [...list.querySelectorAll('a')];
      (rows[known] ?? rows.at(-1) ?? list.closest<HTMLElement>('[tabindex]'))?.focus({ preventScroll: true });
    };
    if (isRunning) return;
    setState('running');
    void Promise.resolve(load())
      .then(() => 'idle' as const, toError)
      .then(setState);
  };
  useLayoutEffect(() => () => queueMicrotask(() => passFocus.current?.()), []);
  // The button is not disabled while it works, because it would lose the focus.
  return (
    <div class="more inline wrap muted small">
      <button class="button" onClick={onClick} aria-busy={isRunning}>
        {isRunning ? 'Loading…' : label}
      </button>
      {typeof state === 'object' && <p role="alert">{sentenceOf(state)}</p>}
      {children}
    </div>
  );
}
