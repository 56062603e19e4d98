import type { VNode } from 'preact';
import { useContext, useLayoutEffect, useRef } from 'preact/hooks';
import { RefreshContext } from '../state/refresh.js';

const UNATTENDED_MS = 180_000;

let touchedAt = Date.now();
for (const type of ['pointermove', 'pointerdown', 'keydown', 'scroll']) {
  addEventListener(type, () => (touchedAt = Date.now()), { passive: true });
}

/** Says whether nobody is reading the list, as on a wall display or in a side window. */
function isUnattended(panel: Element | null | undefined): boolean {
  const isInUse = panel?.matches(':hover, :focus-within') === true || getSelection()?.isCollapsed === false;
  return Date.now() - touchedAt > UNATTENDED_MS && scrollY === 0 && !isInUse;
}

interface UpdateButtonProps {
  readonly label: string | undefined;
  readonly show: () => void;
  /** The button waits for a press even if nobody is reading. */
  readonly waits?: boolean;
}

/** Offers what a refresh has found. It floats, so nothing moves until the reader asks, or has gone. */
export function UpdateButton({ label, show, waits }: UpdateButtonProps): VNode {
  const holder = useRef<HTMLDivElement>(null);
  const { tick } = useContext(RefreshContext);
  useLayoutEffect(() => {
    if (label && !waits && isUnattended(holder.current?.parentElement)) show();
  }, [tick, label]);
  const onClick = (): void => {
    // The button is about to go, and would take the focus with it.
    holder.current?.focus({ preventScroll: true });
    show();
  };
  return (
    <div ref={holder} class="update" tabIndex={-1}>
      {label && (
        <button class="button primary" onClick={onClick}>
          {label}
        </button>
      )}
    </div>
  );
}
