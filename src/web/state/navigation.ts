import { useLayoutEffect, useState } from 'preact/hooks';
import { oneLine } from '../../base/text.js';
import { hrefOf, ignoredParts, parseRoute, type Route } from './route.js';

export interface PageLocation {
  readonly route: Route;
  /** This identifies the entry in the browser's history. */
  readonly visit: number;
  /** The parts of the link that have no effect. */
  readonly ignored: readonly string[];
  /** The id of the link that led here. If this view has it too, it keeps the focus. */
  readonly cameBy: string | undefined;
}

const MOVED = 'popstate';

function currentLocation(event?: Event): PageLocation {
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

/** Listens to an event of the window while the component is shown. */
export function useWindowEvent<Type extends keyof WindowEventMap>(
  type: Type,
  listener: (event: WindowEventMap[Type]) => void,
): void {
  useLayoutEffect(() => {
    addEventListener(type, listener);
    return () => removeEventListener(type, listener);
  });
}

/** Gives the current location. Meanwhile a click on a link to this page changes it without a reload. */
export function useLocation(): PageLocation {
  const [current, setCurrent] = useState(() => currentLocation());
  useWindowEvent(MOVED, (event) => setCurrent(currentLocation(event)));
  useWindowEvent('click', followLink);
  return current;
}

/** Names the tab and the entry in the browser's history. */
export function useTitle(title: string | undefined): void {
  useLayoutEffect(() => {
    if (title !== undefined) document.title = `${oneLine(title, 80)} · flow-tx-errors`;
  }, [title]);
}
