import { createContext } from 'preact';
import { useEffect, useState } from 'preact/hooks';

const REFRESH_MS = 10_000;

/** One switch holds all that changes by itself. */
export interface Pausing {
  readonly isPaused: boolean;
  readonly togglePause: () => void;
}

/** Goes up whenever it is time to look for news. */
export const Pulse = createContext(0);

/** Beats while the tab is visible and the reader has not paused it, and once as soon as that is so again. */
export function usePulse(isPaused: boolean): [pulse: number, beat: () => void] {
  const [pulse, setPulse] = useState(0);
  const beat = (): void => setPulse((count) => count + 1);
  useEffect(() => {
    if (isPaused) return undefined;
    const beatIfVisible = (): void => {
      if (!document.hidden) beat();
    };
    const timer = setInterval(beatIfVisible, REFRESH_MS);
    document.addEventListener('visibilitychange', beatIfVisible);
    return () => {
      clearInterval(timer);
      document.removeEventListener('visibilitychange', beatIfVisible);
    };
  }, [isPaused]);
  return [pulse, beat];
}
