import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { bestRoute, inputFor, onOneLine, suggestionsFor, type Suggestion } from '../data/search-input.js';
import { navigate, useWindowEvent } from '../state/navigation.js';
import { FILTER_NAMES, hasFilters, hrefOf, isLive, type Route } from '../state/route.js';
import { Icon } from './icon.js';

/** The API's limit for a text. */
const MOST_CHARACTERS = 1000;

/** A search drops the view's filters. If there are any, one more choice is added that keeps them. */
function choicesFor(text: string, route: Route): Suggestion[] {
  const suggestions = suggestionsFor(text);
  const filter = suggestions.find((suggestion) => hasFilters(suggestion.route));
  const hasOthers = FILTER_NAMES.some((name) => route[name] !== undefined && !filter?.route[name]);
  if (!filter || !(hasOthers || route.start_time)) return suggestions;
  const label = `In this view, ${filter.label.toLowerCase()}`;
  return [...suggestions, { label, value: filter.value, route: { ...route, ...filter.route } }];
}

export function SearchBox({ route, visit }: { route: Route; visit: number }): VNode {
  const input = useRef<HTMLInputElement>(null);
  const [text, setText] = useState('');
  const [isOpen, setOpen] = useState(false);
  const [chosen, setChosen] = useState(0);
  const [isTrying, setTrying] = useState(false);
  /** This goes up with each edit or submit, so that the result of an earlier submit is ignored. */
  const attempt = useRef(0);
  const choices = choicesFor(text, route);
  const isListShown = isOpen && choices.length > 0;

  const write = (value: string): void => {
    attempt.current++;
    setTrying(false);
    setText(value);
    setChosen(0);
  };
  useLayoutEffect(() => write(route.q === undefined ? '' : inputFor(route.q)), [visit]);
  useWindowEvent('keydown', (event) => {
    if (event.key !== '/' || event.ctrlKey || event.metaKey || event.target === input.current) return;
    event.preventDefault();
    input.current?.focus();
    input.current?.select();
  });

  // In the live view, a filter applies to the live list.
  const open = (target: Route): void =>
    navigate(hrefOf(isLive(route) && hasFilters(target) ? { ...target, view: route.view } : target));
  const go = (choice: Suggestion | undefined): void => {
    setOpen(false);
    if (choice) open(choice.route);
    else if (route.q !== undefined) navigate(hrefOf({ ...route, q: undefined }));
  };
  const submit = async (): Promise<void> => {
    const [first, ...others] = suggestionsFor(text);
    if (!first || chosen > 0) return go(choices[chosen]);
    const myAttempt = ++attempt.current;
    setOpen(false);
    setTrying(true);
    const found = await bestRoute(first, others);
    if (attempt.current === myAttempt) open(found);
  };
  // Left to itself, the box would turn line breaks into spaces, which the message does not have.
  const keepLines = (event: Event, inserted: string | null | undefined): void => {
    const box = input.current;
    if (!box || !inserted?.includes('\n')) return;
    event.preventDefault();
    box.setRangeText(onOneLine(inserted.trim()), box.selectionStart ?? 0, box.selectionEnd ?? 0, 'end');
    write(box.value.slice(0, MOST_CHARACTERS));
    setOpen(true);
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key === 'Escape') {
      if (!isListShown) write('');
      setOpen(false);
      setChosen(0);
    }
    const move = { ArrowDown: 1, ArrowUp: choices.length - 1 }[event.key];
    if (move === undefined || choices.length === 0) return;
    event.preventDefault();
    if (isOpen) setChosen((chosen + move) % choices.length);
    setOpen(true);
  };
  return (
    <form
      class="search inline"
      role="search"
      aria-busy={isTrying}
      onSubmit={(event) => {
        event.preventDefault();
        void submit();
      }}
    >
      <Icon name="search" />
      <input
        ref={input}
        type="text"
        role="combobox"
        aria-label="Search by transaction id, block, contract, account or text"
        aria-autocomplete="list"
        aria-controls="choices"
        aria-expanded={isListShown}
        aria-activedescendant={isListShown ? `choice-${chosen}` : undefined}
        aria-keyshortcuts="/"
        placeholder="Transaction, block, contract, account or text"
        autocomplete="off"
        autocapitalize="off"
        spellcheck={false}
        enterkeyhint="search"
        maxLength={MOST_CHARACTERS}
        value={text}
        onInput={({ currentTarget }) => {
          write(currentTarget.value);
          setOpen(true);
        }}
        onPaste={(event) => keepLines(event, event.clipboardData?.getData('text/plain'))}
        onBeforeInput={(event) => keepLines(event, event.data)}
        onKeyDown={onKeyDown}
        onBlur={() => setOpen(false)}
      />
      <kbd class="wide-only" aria-hidden="true">
        /
      </kbd>
      <ul id="choices" class="popup" role="listbox" aria-label="Ways to read it" hidden={!isListShown}>
        {choices.map((choice, position) => (
          <li
            id={`choice-${position}`}
            class="one-line"
            role="option"
            aria-selected={position === chosen}
            // Without this, the box would lose the focus, and close the list before the click.
            onMouseDown={(event) => event.preventDefault()}
            onClick={() => go(choice)}
          >
            <span class="muted">{choice.label}</span> <b>{choice.value}</b>
          </li>
        ))}
      </ul>
    </form>
  );
}
