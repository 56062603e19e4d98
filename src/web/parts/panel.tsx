import type { ComponentChildren, VNode } from 'preact';
import { shortId } from '../format.js';
import { useTitle } from '../state/navigation.js';
import { CopyButton } from './copy-button.js';

interface ViewHeadProps {
  /** It names the tab too. */
  readonly title: string;
  /** What is shown in place of the plain title. */
  readonly heading?: ComponentChildren;
  readonly children?: ComponentChildren;
}

export function ViewHead({ title, heading, children }: ViewHeadProps): VNode {
  useTitle(title);
  return (
    <div class="view-head inline wrap spread">
      <div class="lines">{heading || <h1>{title}</h1>}</div>
      {children}
    </div>
  );
}

interface PanelProps {
  readonly title: string;
  /** What stands beside the title: a remark, or controls. */
  readonly tools?: ComponentChildren;
  readonly children: ComponentChildren;
}

export function Panel({ title, tools, children }: PanelProps): VNode {
  return (
    <section class="panel" aria-label={title}>
      <div class="panel-head inline wrap spread">
        <h2>{title}</h2>
        <div class="inline muted small">{tools}</div>
      </div>
      {children}
    </section>
  );
}

export function Fact({ name, children }: { name: string; children: ComponentChildren }): VNode {
  return (
    <div>
      <dt class="muted tiny">{name}</dt>
      <dd class="inline spread">{children}</dd>
    </div>
  );
}

/** A fact that is an id, with a button to copy it. `what` completes the button's name. */
export function IdFact(props: { name: string; id: string; what: string; isShort?: boolean }): VNode {
  return (
    <Fact name={props.name}>
      <span class="mono">{props.isShort ? shortId(props.id) : props.id}</span>
      <CopyButton text={props.id} what={props.what} />
    </Fact>
  );
}
