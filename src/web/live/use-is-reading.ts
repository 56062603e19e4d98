import type { RefObject } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { useWindowEvent } from '../state/navigation.js';

/** This is long enough to aim at a row. A pointer that rests on the list must not hold it for ever. */
const POINTING_MS = 4000;

/** Someone is reading if the list has the focus or a moving mouse, or is scrolled past its top. */
export function useIsReading(
  list: RefObject<HTMLElement | null>,
): [isReading: boolean, onPointer: (event: PointerEvent) => void] {
  const [isPointing, setPointing] = useState(false);
  const [isWithin, setWithin] = useState(false);
  const look = (): void => {
    const element = list.current;
    if (element)
      setWithin(element.contains(document.activeElement) || element.getBoundingClientRect().top < 0);
  };
  // No event fires when the row that has the focus is removed.
  useLayoutEffect(look);
  useWindowEvent('scroll', look);
  useWindowEvent('focusin', look);
  // While the focus moves between two links of the list, no element has it.
  useWindowEvent('focusout', (event) => event.relatedTarget ?? look());
  const resting = useRef<ReturnType<typeof setTimeout>>(undefined);
  const onPointer = ({ type, pointerType }: PointerEvent): void => {
    clearTimeout(resting.current);
    setPointing(type === 'pointermove' && pointerType === 'mouse');
    resting.current = setTimeout(() => setPointing(false), POINTING_MS);
  };
  return [isPointing || isWithin, onPointer];
}
