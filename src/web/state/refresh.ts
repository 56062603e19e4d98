import { createContext } from 'preact';
import { useEffect, useState } from 'preact/hooks';

const REFRESH_MS = 10_000;

export interface Refresh {
  /** It goes up whenever it is time to load the data again. */
  readonly tick: number;
  /** One switch pauses everything on the page that changes by itself. */
  readonly isPaused: boolean;
  readonly togglePause: () => void;
}

export const RefreshContext = createContext<Refresh>({ tick: 0, isPaused: false, togglePause() {} });

/** Ticks while the tab is visible and not paused, and once as soon as it is shown or resumed. */
export function useRefreshTimer(): Refresh {
  const [tick, setTick] = useState(0);
  const [isPaused, setPaused] = useState(false);
  useEffect(() => {
    if (isPaused) return undefined;
    const tickIfVisible = (): void => setTick((count) => (document.hidden ? count : count + 1));
    const timer = setInterval(tickIfVisible, REFRESH_MS);
    document.addEventListener('visibilitychange', tickIfVisible);
    return () => {
      clearInterval(timer);
      document.removeEventListener('visibilitychange', tickIfVisible);
    };
  }, [isPaused]);
  const togglePause = (): void => {
    if (isPaused) setTick(tick + 1);
    setPaused(!isPaused);
  };
  return { tick, isPaused, togglePause };
}
