import { useContext, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { isRetryable, type TxErrorsError } from '../../client/index.js';
import { toError } from '../data/api.js';
import { useRemembered } from './memory.js';
import { RefreshContext } from './refresh.js';

export interface Loaded<Value> {
  /** The last answer. It stays when a later attempt fails. */
  readonly value: Value | undefined;
  /** Why the last attempt failed. */
  readonly error: TxErrorsError | undefined;
  readonly reload: () => void;
}

/**
 * Loads at first, whenever `version` changes, and at each refresh after a transient failure.
 * Loads never overlap, so requests do not pile up at a slow server. `name` is unique within the view.
 */
export function useLoad<Value>(name: string, load: () => Promise<Value>, version?: unknown): Loaded<Value> {
  const [value, setValue] = useRemembered<Value>(name);
  const [error, setError] = useState<TxErrorsError>();
  const job = useRef({ load, isRunning: false, isDue: false, isWanted: true }).current;
  job.load = load;

  const run = async (): Promise<void> => {
    job.isDue = true;
    if (job.isRunning) return;
    job.isRunning = true;
    while (job.isDue && job.isWanted) {
      job.isDue = false;
      try {
        setValue(await job.load());
        setError(undefined);
      } catch (thrown) {
        setError(toError(thrown));
      }
    }
    job.isRunning = false;
  };
  const reload = (): void => void run();

  const { tick } = useContext(RefreshContext);
  useLayoutEffect(reload, [version]);
  useLayoutEffect(() => {
    if (isRetryable(error) && !job.isRunning) reload();
  }, [tick]);
  useLayoutEffect(
    () => () => {
      job.isWanted = false;
    },
    [],
  );
  return { value, error, reload };
}
