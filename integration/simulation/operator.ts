import { ruleFor } from './scene.js';
import { declareFaults } from './tally.js';

const count = declareFaults([
  'backfill started',
  'pin made',
  'pin deleted',
  'rule made',
  'rule deleted',
  'block deleted',
  'deletion refused by a pin or rule',
  'admin request without a sure outcome',
]);

/** Uses the admin listener, one request at a time, and tells the oracle what has been asked for and granted. */
export class Operator {
  /** Every height that it has asked to delete. */
  doomed = new Set();
  everPinned = new Set();
  #lastTurn = Promise.resolve();

  constructor(scene, isClean) {
    Object.assign(this, { scene, oracle: scene.oracle, count: isClean ? () => undefined : count });
  }

  perform(event) {
    if (event.type === 'delete') this.doomed.add(event.height);
    if (event.type === 'pin') this.everPinned.add(event.height);
    this.#lastTurn = this.#lastTurn.then(() => this[event.type](event));
    this.scene.spawn(this.#lastTurn);
  }

  async backfill({ heights: [start_height, end_height], crossCheck }) {
    const request = { type: 'backfill', start_height, end_height, cross_check: crossCheck };
    if ((await this.#send('POST', 'jobs', request)) === 202) this.count('backfill started');
  }

  pin({ height }) {
    return this.#protect(`pins/${height}`, undefined, this.oracle.pins, height, 'pin made');
  }

  unpin({ height = [...this.oracle.pins][0] }) {
    return height && this.#release(`pins/${height}`, this.oracle.pins, height, 'pin deleted');
  }

  'put rule'({ topic }) {
    return this.#protect(rulePath(topic), ruleFor(topic), this.oracle.topics, topic, 'rule made');
  }

  'delete rule'({ topic }) {
    return this.#release(rulePath(topic), this.oracle.topics, topic, 'rule deleted');
  }

  async delete({ height, force }) {
    const { oracle } = this;
    const deletion = { height, force };
    oracle.deletions.add(deletion);
    oracle.update();
    const status = await this.#send('DELETE', `blocks/${height}?force=${force}`);
    if (status === 200) this.count('block deleted');
    if (status === 409) this.count('deletion refused by a pin or rule');
    // One that failed may show only once the store is reopened, so it stays in force.
    if (status < 500) oracle.deletions.delete(deletion);
    oracle.update();
  }

  async #protect(path, body, protections, item, kind) {
    if ((await this.#send('PUT', path, body)) !== 200) return;
    this.count(kind);
    protections.add(item);
    this.oracle.update();
  }

  async #release(path, protections, item, kind) {
    protections.delete(item);
    this.oracle.update();
    if ((await this.#send('DELETE', path)) === 200) this.count(kind);
  }

  /** Gives the status, or nothing if the service went away first. */
  async #send(method, path, body = undefined) {
    const { scene, oracle } = this;
    const { life } = scene;
    if (!life) return undefined;
    const reply = await life.admin.send(method, path, body).catch((error) => {
      if (!life.isEnding) throw error;
    });
    const said = `${reply?.status} ${reply?.body.message ?? ''}`;
    scene.note(`  ${method} ${path}: ${said}`);
    oracle.require(reply?.body.reason !== 'internal', { what: `${method} ${path}` }, said);
    if (!(reply?.status < 500)) this.count('admin request without a sure outcome');
    return reply?.status;
  }
}

const rulePath = (topic) => `keep_rules/${encodeURIComponent(topic)}`;
