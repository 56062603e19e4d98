import { useLayoutEffect, useState } from 'preact/hooks';
import { useRemembered } from '../state/memory.js';
import type { Filters } from '../state/route.js';
import { follow, NO_PROGRESS, type Progress } from './follow.js';

/** Follows the stream while the view is shown. After Back it goes on where it was; `restart` forgets that. */
export function useProgress(filters: Filters): [progress: Progress, restart: () => void] {
  const [progress = NO_PROGRESS, setProgress] = useRemembered<Progress>('live');
  const [attempt, setAttempt] = useState(0);
  useLayoutEffect(() => {
    setProgress({ ...progress, connection: NO_PROGRESS.connection });
    return follow(filters, progress, setProgress);
  }, [attempt]);
  const restart = (): void => {
    setProgress(undefined);
    setAttempt(attempt + 1);
  };
  return [progress, restart];
}
