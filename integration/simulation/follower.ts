import { WebSocket } from 'ws';
import { onCleanup } from '../../test/support/cleanup.js';
import { checkEntry, isOutOfOrder } from './answers.js';
import { heightsOf } from './oracle.js';
import { ROOT } from './plan.js';

/** One stream from the root on, resumed by its cursor through every cut and restart. Each frame is checked. */
export class Follower {
  /** The facts whose real text it has got. */
  texts = new Set();
  #gaps = new Map();
  #passed = 0;
  #cursor;
  #socket;

  constructor(oracle) {
    this.oracle = oracle;
    onCleanup(() => this.cut());
  }

  /** Does nothing while it is connected. */
  connect(life) {
    if (this.#socket) return;
    const question = this.oracle.question('stream');
    const socket = (this.#socket = new WebSocket(`ws://${life.server.restAddress}/v1/stream`));
    const request = { start_from: ROOT, skip_pruned: true, report_filled: true, cursor: this.#cursor };
    socket.on('open', () => socket.send(JSON.stringify(request)));
    socket.on('message', (data) => this.#socket === socket && this.#take(JSON.parse(data), question, life));
    socket.on('close', () => this.#socket === socket && this.cut());
    socket.on('error', () => undefined);
  }

  /** Frames that are on their way are dropped. False if it was not connected. */
  cut() {
    const socket = this.#socket;
    this.#socket = undefined;
    socket?.terminate();
    return socket !== undefined;
  }

  #take(frame, question, life) {
    const { oracle } = this;
    this.#cursor = frame.cursor ?? this.#cursor;
    if (frame.type === 'gap')
      for (const height of heightsOf(frame)) this.#gaps.set(height, { ...question, state: frame.state });
    else if (frame.type === 'filled') this.#fill(heightsOf(frame), question);
    else if (frame.type === 'message' || frame.type === 'repair') this.#receive(frame, question);
    else if (frame.type === 'heartbeat')
      this.#passWhile(({ height }) => height < frame.next_height, question);
    else oracle.require(frame.type === 'start' || isOutOfOrder(life, frame), question, JSON.stringify(frame));
  }

  #receive({ type, content }, question) {
    const { oracle } = this;
    const gap = this.#gaps.get(Number(content.block_height));
    const fact = checkEntry(oracle, question, content, {
      isStored: true,
      states: gap ? ['placeholder'] : [],
    });
    if (!fact) return;
    const position = oracle.facts.indexOf(fact);
    const isNew = type === 'repair' || position >= this.#passed;
    oracle.require(isNew && !this.texts.has(fact), question, `it comes again, as a ${type}`, fact);
    if (!content.placeholder) this.texts.add(fact);
    if (type === 'message') this.#passWhile((_fact, at) => at <= position, question);
  }

  /** Silence means that nothing failed, so whatever the stream goes past needs its text or a gap. */
  #passWhile(isPassed, question) {
    const { facts } = this.oracle;
    for (; this.#passed < facts.length && isPassed(facts[this.#passed], this.#passed); this.#passed++)
      this.#checkTold(facts[this.#passed], question);
  }

  #fill(heights, question) {
    for (const height of heights) this.#gaps.delete(height);
    for (const fact of this.oracle.facts.slice(0, this.#passed))
      if (heights.includes(fact.height)) this.#checkTold(fact, { ...question, what: 'stream, filled' });
  }

  #checkTold(fact, question) {
    const gap = this.#gaps.get(fact.height);
    if (!this.texts.has(fact)) this.oracle.sawLacking(gap ?? question, fact, gap ? [gap.state] : []);
  }
}
