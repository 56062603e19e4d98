import type { ComponentChildren, VNode } from 'preact';
import { useLayoutEffect, useRef } from 'preact/hooks';
import { printable } from '../../base/text.js';
import type { TxErrorsError } from '../../client/index.js';
import { saysRemoved } from '../data/removal.js';
import { asSentence } from '../format.js';
import type { Action, Loaded } from '../state/load.js';
import { useTitle } from '../state/title.js';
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

interface ProblemProps {
  readonly refusal: TxErrorsError;
  readonly retry: () => void;
  readonly isWholeView?: boolean;
}

export function Problem({ refusal, retry, isWholeView }: ProblemProps): VNode {
  const isRemoved = saysRemoved(refusal);
  const headline = isRemoved
    ? 'This was removed from the store'
    : (HEADLINES[refusal.code] ?? 'Something went wrong');
  useTitle(isWholeView ? headline : undefined);
  const Heading = isWholeView ? 'h1' : 'h3';
  return (
    <div class={isWholeView ? 'state panel whole' : 'state'} role="alert">
      <Heading>{headline}</Heading>
      <p>{asSentence(printable(refusal.message))}</p>
      {!isRemoved && !['invalid_argument', 'not_enabled'].includes(refusal.code) && (
        <button class="button" onClick={retry}>
          Try again
        </button>
      )}
    </div>
  );
}

/** Stands in for a value that has not come: why not, or that it is on its way. */
export function Awaited({ loaded, isWholeView }: { loaded: Loaded<unknown>; isWholeView?: boolean }): VNode {
  if (loaded.refusal)
    return <Problem refusal={loaded.refusal} retry={loaded.reload} isWholeView={isWholeView} />;
  return (
    <p class="state loading" role="status">
      Loading…
    </p>
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="state">
      <h3>{title}</h3>
      {children && <p>{children}</p>}
    </div>
  );
}

/** Says that what stands above it could not be refreshed. */
export function Outdated({ refusal }: { refusal: TxErrorsError | undefined }): VNode | null {
  if (!refusal) return null;
  return (
    <p class="note warn">
      <Icon name="warning" />
      Not up to date: {printable(refusal.message)}.
    </p>
  );
}

/** The foot of a list. When it goes with the focus in it, the first new row takes that over. */
export function More({ children }: { children: ComponentChildren }): VNode {
  const passFocus = useRef<() => void>(undefined);
  const noteRows = ({ currentTarget: foot }: { currentTarget: HTMLElement }): void => {
    const list = foot.previousElementSibling as HTMLElement;
    const known = list.querySelectorAll('a').length;
    passFocus.current = () => {
      if (!list.isConnected || document.activeElement !== document.body) return;
      const rows = [...list.querySelectorAll('a')];
      (rows[known] ?? rows.at(-1) ?? list.closest<HTMLElement>('[tabindex]'))?.focus({ preventScroll: true });
    };
  };
  useLayoutEffect(() => () => queueMicrotask(() => passFocus.current?.()), []);
  return (
    <div class="more" onClickCapture={noteRows}>
      {children}
    </div>
  );
}

// It is not disabled while it works, because a disabled button loses the focus.
export function MoreButton({ action, label }: { action: Action; label: string }): VNode {
  return (
    <More>
      <button class="button" onClick={action.start} aria-busy={action.isRunning}>
        {action.isRunning ? 'Loading…' : label}
      </button>
      {action.refusal && <p role="alert">{asSentence(printable(action.refusal.message))}</p>}
    </More>
  );
}
