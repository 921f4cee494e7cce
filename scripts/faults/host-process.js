import { fork } from 'node:child_process';
import { once } from 'node:events';

export const HOST_SCRIPT = new URL('host.js', import.meta.url);

/** One of the three hosts, over all its lives. Each life has a name of its own in the records. */
export class HostProcess {
  label;
  /** What lies between this host alone and the database. */
  proxy;
  /** What lies between the other hosts and each of its ports. It has none if it takes no calls. */
  links;
  /** Whether it runs a release, or lacks the tables that came after. */
  isAsReleased;
  /** In a life that begins while this is set, no child can start. */
  isBroken = false;
  #script;
  #settings;
  #files;
  #lives = 0;
  #child;

  constructor(script, proxy, { isAsReleased, links, files, ...settings }) {
    this.links = links;
    this.#files = files;
    this.isAsReleased = isAsReleased;
    this.label = settings.label;
    this.proxy = proxy;
    this.#script = script;
    this.#settings = settings;
  }

  get name() {
    return `${this.label}.${this.#lives}`;
  }

  get isUp() {
    return this.#child !== undefined;
  }

  /** Resolves to whether it has joined. */
  async start() {
    this.#lives++;
    const { name: host, isBroken } = this;
    const settings = JSON.stringify({ ...this.#settings, url: this.proxy.url, host, isBroken });
    const child = fork(this.#script, [settings], { stdio: ['ignore', 'ignore', 'ignore', 'ipc'] });
    this.#child = child.once('exit', (code, signal) => {
      this.#note({ event: 'gone', signal });
      this.#child = undefined;
    });
    return Promise.race([once(child, 'message').then(() => true), once(child, 'exit').then(() => false)]);
  }

  async end(signal) {
    if (this.#child?.kill(signal)) await once(this.#child, 'exit');
  }

  freeze() {
    this.#child.kill('SIGSTOP');
    this.#note({ event: 'frozen' });
  }

  wake() {
    this.#child?.kill('SIGCONT');
  }

  /** Has the app send these, all at once, through the pool that it shares with the cluster. */
  query(...texts) {
    this.#child?.send(texts, () => {});
  }

  #note(record) {
    for (const file of this.#files) file.append({ ...record, host: this.name });
  }
}
