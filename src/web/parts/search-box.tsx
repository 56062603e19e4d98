import type { VNode } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { readingsOf, type Reading } from '../data/readings.js';
import { navigate } from '../state/navigation.js';
import { FILTER_NAMES, hasFilters, hrefOf, type Route } from '../state/route.js';
import { Icon } from './icon.js';

/** A search starts afresh; where the view has other filters, the last choice keeps them. */
function choicesFor(text: string, route: Route): Reading[] {
  const readings = readingsOf(text);
  const filter = readings.find((reading) => hasFilters(reading.route));
  const hasOthers = FILTER_NAMES.some((name) => route[name] !== undefined && !filter?.route[name]);
  if (!filter || !(hasOthers || route.start_time)) return readings;
  const label = `In this view, ${filter.label.toLowerCase()}`;
  return [...readings, { label, value: filter.value, route: { ...route, ...filter.route } }];
}

export function SearchBox({ route, visit }: { route: Route; visit: number }): VNode {
  const input = useRef<HTMLInputElement>(null);
  const [text, setText] = useState('');
  const [isOpen, setOpen] = useState(false);
  const [chosen, setChosen] = useState(0);
  const choices = choicesFor(text, route);
  const isListShown = isOpen && choices.length > 0;

  useLayoutEffect(() => {
    setText(route.q ?? '');
    setChosen(0);
  }, [visit]);
  useLayoutEffect(() => {
    const focusOnSlash = (event: KeyboardEvent): void => {
      if (event.key !== '/' || event.ctrlKey || event.metaKey || event.target === input.current) return;
      event.preventDefault();
      input.current?.focus();
      input.current?.select();
    };
    addEventListener('keydown', focusOnSlash);
    return () => removeEventListener('keydown', focusOnSlash);
  }, []);

  const go = (choice: Reading | undefined): void => {
    setOpen(false);
    if (choice) navigate(hrefOf(choice.route));
    else if (route.q !== undefined) navigate(hrefOf({ ...route, q: undefined }));
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key === 'Escape') {
      if (!isListShown) setText('');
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
      class="search"
      role="search"
      onSubmit={(event) => {
        event.preventDefault();
        go(choices[chosen]);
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
        maxLength={1000}
        value={text}
        onInput={({ currentTarget }) => {
          setText(currentTarget.value);
          setChosen(0);
          setOpen(true);
        }}
        onKeyDown={onKeyDown}
        onBlur={() => setOpen(false)}
      />
      <kbd aria-hidden="true">/</kbd>
      <ul id="choices" role="listbox" aria-label="Ways to read it" hidden={!isListShown}>
        {choices.map((choice, position) => (
          <li
            id={`choice-${position}`}
            role="option"
            aria-selected={position === chosen}
            // Or the box would lose the focus, and close the list before the click.
            onMouseDown={(event) => event.preventDefault()}
            onClick={() => go(choice)}
          >
            <span>{choice.label}</span> <b>{choice.value}</b>
          </li>
        ))}
      </ul>
    </form>
  );
}
