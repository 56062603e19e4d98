import { useLayoutEffect, useState } from 'preact/hooks';
import { hrefOf, ignoredParts, parseRoute, type Route } from './route.js';

export interface Place {
  readonly route: Route;
  /** Names the entry of the browser's history. */
  readonly visit: number;
  /** What the link says that has no effect. */
  readonly ignored: readonly string[];
  /** The id of the link that led here. If this view has it too, it keeps the focus. */
  readonly cameBy: string | undefined;
}

const MOVED = 'popstate';

function here(event?: Event): Place {
  return {
    route: parseRoute(location.search),
    visit: typeof history.state === 'number' ? history.state : 0,
    ignored: ignoredParts(location.search),
    cameBy: event instanceof CustomEvent ? String(event.detail) : undefined,
  };
}

export function navigate(href: string, cameBy = ''): void {
  const isSame = new URL(href, location.href).href === location.href;
  history[isSame ? 'replaceState' : 'pushState'](Math.random(), '', href);
  scrollTo(0, 0);
  dispatchEvent(new CustomEvent(MOVED, { detail: cameBy }));
}

/** Changes the link without a step in the history, and leaves scroll and focus alone. */
export function amend(route: Route): void {
  history.replaceState(history.state, '', hrefOf(route));
  dispatchEvent(new Event(MOVED));
}

function followLink(event: MouseEvent): void {
  const link = event.target instanceof Element ? event.target.closest('a') : null;
  const isPlain = event.button === 0 && !(event.ctrlKey || event.metaKey || event.shiftKey || event.altKey);
  if (!link || !isPlain || event.defaultPrevented) return;
  if (link.origin !== location.origin || link.pathname !== location.pathname) return;
  event.preventDefault();
  navigate(link.href, link.id);
}

/** Where the reader is. While it is in use, plain links to this page do not load it anew. */
export function usePlace(): Place {
  const [place, setPlace] = useState(() => here());
  useLayoutEffect(() => {
    const listening = new AbortController();
    addEventListener(MOVED, (event) => setPlace(here(event)), { signal: listening.signal });
    addEventListener('click', followLink, { signal: listening.signal });
    return () => listening.abort();
  }, []);
  return place;
}
