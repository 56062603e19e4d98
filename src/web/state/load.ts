import { useContext, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { isRetryable, type TxErrorsError } from '../../client/index.js';
import { asRefusal } from '../data/api.js';
import { useRemembered } from './memory.js';
import { Pulse } from './pulse.js';

export interface Loaded<Value> {
  /** The last answer. It stays when a later attempt fails. */
  readonly value: Value | undefined;
  /** Why the last attempt failed. */
  readonly refusal: TxErrorsError | undefined;
  readonly reload: () => void;
}

/**
 * Loads at first, whenever `version` changes, and at each pulse after a failure that may pass.
 * Loads never overlap, so a slow server is not asked ever more. `name` is unique within the view.
 */
export function useLoad<Value>(name: string, load: () => Promise<Value>, version?: unknown): Loaded<Value> {
  const [value, setValue] = useRemembered<Value>(name);
  const [refusal, setRefusal] = useState<TxErrorsError>();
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
        setRefusal(undefined);
      } catch (error) {
        setRefusal(asRefusal(error));
      }
    }
    job.isRunning = false;
  };
  const reload = (): void => void run();

  const pulse = useContext(Pulse);
  useLayoutEffect(reload, [version]);
  useLayoutEffect(() => {
    if (isRetryable(refusal) && !job.isRunning) reload();
  }, [pulse]);
  useLayoutEffect(
    () => () => {
      job.isWanted = false;
    },
    [],
  );
  return { value, refusal, reload };
}

export interface Action {
  readonly start: () => void;
  readonly isRunning: boolean;
  readonly refusal: TxErrorsError | undefined;
}

/** Work that the reader asks for, such as the next page. */
export function useAction(work: () => Promise<void>): Action {
  const [state, setState] = useState<Omit<Action, 'start'>>({ isRunning: false, refusal: undefined });
  const start = (): void => {
    if (state.isRunning) return;
    setState({ isRunning: true, refusal: undefined });
    work().then(
      () => setState({ isRunning: false, refusal: undefined }),
      (error: unknown) => setState({ isRunning: false, refusal: asRefusal(error) }),
    );
  };
  return { ...state, start };
}
