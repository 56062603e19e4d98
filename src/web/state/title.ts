import { useLayoutEffect } from 'preact/hooks';
import { oneLine } from '../../base/text.js';

/** Names the tab and the entry in the browser's history. */
export function useTitle(title: string | undefined): void {
  useLayoutEffect(() => {
    if (title !== undefined) document.title = `${oneLine(title, 80)} · flow-tx-errors`;
  }, [title]);
}
