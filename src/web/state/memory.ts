import { createContext } from 'preact';
import { useContext, useState } from 'preact/hooks';

type Memory = Map<string, unknown>;

/** Only a few are kept, because what a view has loaded can be megabytes. */
const REMEMBERED_VISITS = 6;
const visits = new Map<number, Memory>();

export const VisitMemory = createContext<Memory>(new Map());

export function memoryOf(visit: number): Memory {
  const memory = visits.get(visit) ?? new Map<string, unknown>();
  visits.delete(visit);
  visits.set(visit, memory);
  for (const old of [...visits.keys()].slice(0, -REMEMBERED_VISITS)) visits.delete(old);
  return memory;
}

/** This is like `useState`, but survives Back, so that the view is drawn at once and the scroll position holds. */
export function useRemembered<Value>(name: string): [Value | undefined, (value: Value | undefined) => void] {
  const memory = useContext(VisitMemory);
  const [, redraw] = useState<object>();
  const remember = (value: Value | undefined): void => {
    memory.set(name, value);
    redraw({});
  };
  return [memory.get(name) as Value | undefined, remember];
}
