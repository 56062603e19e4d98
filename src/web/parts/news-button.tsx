import type { VNode } from 'preact';
import { useContext, useLayoutEffect, useRef } from 'preact/hooks';
import { Pulse } from '../state/pulse.js';

const UNATTENDED_MS = 180_000;

let touchedAt = Date.now();
for (const type of ['pointermove', 'pointerdown', 'keydown', 'scroll']) {
  addEventListener(type, () => (touchedAt = Date.now()), { passive: true });
}

/** As on a wall, or in a window at the side: nobody is in the middle of the list. */
function isUnattended(panel: Element | null | undefined): boolean {
  const isInUse = panel?.matches(':hover, :focus-within') === true || getSelection()?.isCollapsed === false;
  return Date.now() - touchedAt > UNATTENDED_MS && scrollY === 0 && !isInUse;
}

interface NewsButtonProps {
  readonly label: string | undefined;
  readonly show: () => void;
  /** It waits for a press, even where nobody is reading. */
  readonly waits?: boolean;
}

/** Offers what a refresh has found. It floats, so nothing moves until the reader asks, or has gone. */
export function NewsButton({ label, show, waits }: NewsButtonProps): VNode {
  const holder = useRef<HTMLDivElement>(null);
  const pulse = useContext(Pulse);
  useLayoutEffect(() => {
    if (label && !waits && isUnattended(holder.current?.parentElement)) show();
  }, [pulse, label]);
  const onClick = (): void => {
    // The button is about to go, and would take the focus with it.
    holder.current?.focus({ preventScroll: true });
    show();
  };
  return (
    <div ref={holder} class="news" tabIndex={-1}>
      {label && <button onClick={onClick}>{label}</button>}
    </div>
  );
}
