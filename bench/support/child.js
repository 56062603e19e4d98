import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createInterface } from 'node:readline';

const running = new Set();
const TICK_US = 10_000;

/** A process that is spoken to in JSON lines. */
export class Child {
  log = '';

  constructor(program, args) {
    this.name = [program, ...args].join(' ');
    this.process = spawn(program, args);
    this.process.stderr.on('data', (text) => (this.log = (this.log + text).slice(-20_000)));
    this.lines = createInterface(this.process.stdout)[Symbol.asyncIterator]();
    this.exited = once(this.process, 'close').finally(() => running.delete(this));
    running.add(this);
  }

  async read() {
    const { done, value } = await this.lines.next();
    if (!done) return JSON.parse(value);
    await this.exited;
    throw this.failure();
  }

  ask(request) {
    this.process.stdin.write(`${JSON.stringify(request)}\n`);
    return this.read();
  }

  /** The first match in its log. */
  async logged(pattern) {
    while (!pattern.test(this.log)) {
      if (!running.has(this)) throw this.failure();
      await Promise.race([once(this.process.stderr, 'data'), this.exited]);
    }
    return pattern.exec(this.log)[0];
  }

  async succeeded() {
    const [status] = await this.exited;
    if (status !== 0) throw this.failure();
  }

  async stop() {
    this.process.kill();
    await this.exited;
  }

  /** Of all its threads, so far. */
  cpuMicroseconds() {
    const fields = this.#proc('stat').split(') ')[1].split(' ');
    return (Number(fields[11]) + Number(fields[12])) * TICK_US;
  }

  /** `field` is one of /proc/PID/status, such as VmHWM. */
  megabytes(field) {
    return (Number(new RegExp(`${field}:\\s*(\\d+)`).exec(this.#proc('status'))[1]) * 1024) / 1e6;
  }

  failure() {
    return new Error(`${this.name} has failed:\n${this.log}`);
  }

  #proc(name) {
    return readFileSync(`/proc/${this.process.pid}/${name}`, 'utf8');
  }
}

export async function stopChildren() {
  await Promise.all([...running].map((child) => child.stop()));
}
