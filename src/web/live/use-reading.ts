import type { RefObject } from 'preact';
import { useLayoutEffect, useState } from 'preact/hooks';

/** Long enough to aim at a row. A pointer that was left lying on the list must not hold it for ever. */
const POINTING_MS = 4000;

/** Whether someone is in the list: with the focus, with a moving mouse, or scrolled past its top. */
export function useIsReading(list: RefObject<HTMLElement | null>): boolean {
  const [isPointing, setPointing] = useState(false);
  const [isWithin, setWithin] = useState(false);
  const look = (): void => {
    const element = list.current;
    if (element)
      setWithin(element.contains(document.activeElement) || element.getBoundingClientRect().top < 0);
  };
  // A row that goes takes the focus with it, and no event says so.
  useLayoutEffect(look);
  useLayoutEffect(() => {
    const listening = new AbortController();
    const options = { signal: listening.signal, passive: true };
    let resting: ReturnType<typeof setTimeout> | undefined;
    const point = ({ type, pointerType }: PointerEvent): void => {
      clearTimeout(resting);
      setPointing(type === 'pointermove' && pointerType === 'mouse');
      resting = setTimeout(() => setPointing(false), POINTING_MS);
    };
    // Between two links of the list, the focus is nowhere for a moment.
    const lookUnlessMoving = (event: FocusEvent): void => void (event.relatedTarget ?? look());
    addEventListener('scroll', look, options);
    addEventListener('focusin', look, options);
    addEventListener('focusout', lookUnlessMoving, options);
    list.current?.addEventListener('pointermove', point, options);
    list.current?.addEventListener('pointerleave', point, options);
    return () => {
      listening.abort();
      clearTimeout(resting);
    };
  }, []);
  return isPointing || isWithin;
}
