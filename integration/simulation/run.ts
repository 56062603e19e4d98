import { Random } from '../../src/devnet/random.js';
import { answersAtRest, settle, untilFilled, untilRetained } from './end-state.js';
import { Follower } from './follower.js';
import { lookUp } from './lookups.js';
import { Mistakes } from './mistakes.js';
import { NodeFaults } from './node-faults.js';
import { Operator } from './operator.js';
import { isOnPostgres, ROOT } from './plan.js';
import { audit, query } from './queries.js';
import { Scene } from './scene.js';
import { declareFaults } from './tally.js';
import { WriteFaults } from './write-faults.js';

const count = declareFaults(['restart', 'crash', 'stream cut', 'failure removed']);

/** The steps of a plan without its faults and questions, on LevelDB. */
export class CleanRun {
  isClean = true;

  constructor(plan) {
    this.plan = plan;
  }

  /** Gives the answers of the end state. Fails with what was broken, and the last lines of the run's log. */
  async play() {
    const { plan, isClean } = this;
    const scene = (this.scene = await Scene.open(plan, {
      isClean,
      isOnPostgres: !isClean && isOnPostgres(plan.seed),
    }));
    scene.unsealedOnce = new Set();
    this.operator = new Operator(scene, isClean);
    try {
      await this.playSteps();
      await scene.finishTasks();
      scene.net.chain.sealPending();
      scene.oracle.update();
      scene.isCalm = true;
      await this.comeToRest();
      const answers = await answersAtRest(scene);
      await scene.stop();
      this.stopIfBroken();
      return answers;
    } catch (cause) {
      const problems = [...new Set(scene.oracle.violations)].slice(0, 5);
      const title = `SIMULATION_SEEDS=${plan.seed} fails in its ${isClean ? 'clean' : 'faulty'} run: ${cause.message}`;
      throw new Error([title, ...problems, '', JSON.stringify(scene.config), ...scene.log].join('\n'), {
        cause,
      });
    }
  }

  async playSteps() {
    await this.scene.start();
    for (const event of this.plan.steps) this.apply(this.placed(event));
  }

  async comeToRest() {
    await untilFilled(this.scene);
    await untilRetained(this.scene, this.operator);
  }

  stopIfBroken() {
    if (this.scene.oracle.violations.length > 0) throw new Error('a promise is broken');
  }

  /** The event with its heights, which follow from the plan alone. */
  placed(event) {
    const heightAt = (share) => ROOT + Math.round(share * (this.scene.net.chain.sealedHeight - ROOT));
    if (event.type === 'backfill') return { ...event, heights: [event.from, event.to].sort().map(heightAt) };
    if (event.at === undefined) return event;
    if (event.type === 'pin') this.lastPinned = heightAt(event.at);
    return { ...event, height: (event.isPinned && this.lastPinned) || heightAt(event.at) };
  }

  apply(event) {
    const { net, oracle, unsealedOnce } = this.scene;
    if (event.type === 'seal') for (const block of event.blocks) net.chain.seal(block);
    if (event.type === 'append') unsealedOnce.add(net.chain.append(event.block).height);
    if (event.type in this.operator) this.operator.perform(event);
    oracle.update();
  }
}

/** The same steps with their faults, and with questions and a stream whose answers the oracle judges. */
export class FaultyRun extends CleanRun {
  isClean = false;
  /** `{ until, end }`, where `until` is a step. */
  #episodes = [];

  async playSteps() {
    const { scene, plan } = this;
    const { net, oracle } = scene;
    const nodes = Object.entries({ ...net.executionNodes, access: net.access });
    this.nodes = Object.fromEntries(
      nodes.map(([name, node]) => [name, new NodeFaults(name, node, net, plan)]),
    );
    this.writes = new WriteFaults(plan.seed, () => (scene.latestLife.hadWriteFailure = true));
    this.follower = new Follower(oracle);
    this.mistakes = new Mistakes(scene, this.operator);
    try {
      for (const [step, event] of plan.steps.entries()) await this.#playStep(step, this.placed(event));
    } finally {
      scene.note('the faults end');
      await this.#endEpisodes(Infinity);
    }
    if (!scene.life) await this.#start();
  }

  async comeToRest() {
    const { scene, follower } = this;
    await untilFilled(scene);
    await audit(scene, scene.life);
    const kept = await untilRetained(scene, this.operator);
    count('failure removed', scene.oracle.facts.length - kept.length);
    await settle(scene, () => {
      follower.connect(scene.life);
      const fact = kept.find((candidate) => !follower.texts.has(candidate));
      return fact && `the stream lacks index ${fact.index} of block ${fact.height}`;
    });
    await audit(scene, scene.life);
    follower.cut();
  }

  async #playStep(step, event) {
    const { scene } = this;
    await this.#endEpisodes(step);
    scene.note(
      `step ${step}, sealed ${scene.net.chain.sealedHeight}: ${JSON.stringify({ ...event, blocks: event.blocks?.length, block: undefined })}`,
    );
    this.apply(event);
    await this.#disturb(event, step);
    if (!scene.life) await this.#start();
    const { life } = scene;
    this.follower.connect(life);
    // A question that a restart cuts off has no answer to judge.
    const ask = (question) =>
      scene.spawn(
        question.catch((error) => (life.isEnding && error.code ? undefined : Promise.reject(error))),
      );
    for (let number = 0; number < event.lookups; number++)
      ask(lookUp(scene, life, new Random(this.plan.seed, 'lookup', step, number)));
    ask(query(scene, life, new Random(this.plan.seed, 'query', step)));
    await Promise.all([audit(scene, life), scene.turns(event.pause)]);
    this.stopIfBroken();
  }

  async #disturb(event, step) {
    const lasts = (end) => this.#episodes.push({ until: step + event.steps, end });
    for (const name of event.nodes ?? []) lasts(await this.nodes[name][event.type](event, step));
    if (event.type === 'drop subscriptions') this.nodes.access.dropSubscriptions();
    if (event.type === 'cut stream' && this.follower.cut()) count('stream cut');
    if (event.type === 'write errors') {
      this.writes.rate = event.rate;
      lasts(() => (this.writes.rate = 0));
    }
    if (event.type === 'clock jump') lasts(this.mistakes.jumpClock(event.days));
    if (event.restarts && this.scene.life) {
      count(event.isCrash ? 'crash' : 'restart');
      this.writes.hasCrashed = event.isCrash;
      // Work that is under way meets the dead store, before the shutdown can end it in good order.
      if (event.isCrash) await this.scene.turns(3);
      await this.scene.stop();
      this.writes.hasCrashed = false;
    }
    if (event.type === 'other flags')
      lasts(await this.#withoutWriteErrors(() => this.mistakes[event.flags]()));
    // A cursor is of one store.
    if (event.type === 'restore' && (await this.mistakes.restore())) {
      this.follower.cut();
      this.follower = new Follower(this.scene.oracle);
    }
  }

  async #endEpisodes(step) {
    for (const { until, end } of this.#episodes) if (until <= step) await end();
    this.#episodes = this.#episodes.filter(({ until }) => until > step);
  }

  #start() {
    const { oracle } = this.scene;
    const onBlock = (life, { height, errors }) => {
      for (const fact of oracle.factsAt(height)) {
        const entry = errors.find(({ index, placeholder }) => index === fact.index && !placeholder);
        if (entry) oracle.sawText(life, fact, entry.errorMessage, true);
      }
    };
    return this.#withoutWriteErrors(() => this.scene.start(onBlock));
  }

  /** A start meets none, because on PostgreSQL it would wait for their end. */
  async #withoutWriteErrors(work) {
    const { rate } = this.writes;
    this.writes.rate = 0;
    const result = await work();
    this.writes.rate = rate;
    return result;
  }
}
