import { setImmediate } from 'node:timers';
import { isAbortError, isOwnAbort } from '../../core/abort.js';
import { crashed, type ExitReason, KILLED, SHUTDOWN } from '../../core/child/exit.js';
import { warnOfNearMisses } from '../../core/child/near-misses.js';
import type { Delivery, Head, HostMessage, Start } from '../channel/protocol.js';
import { deserialize, notCloneable, serializeThrown } from '../serialization/serialize.js';
import { behaviourOfFunctions, setWorkerData } from './functions.js';
import { GuestLife } from './guest-life.js';
import { GuestOwner } from './guest-owner.js';
import { UnreadableMessage } from './host-envelope.js';
import type { HostLink } from './host-link.js';
import { HostPeers } from './host-peers.js';
import { behaviourIn, loadModule } from './load.js';

type Exports = Record<string, unknown>;

/** The code inside a thread or fork. It runs one life and ends with it or, if it is shared, runs many. */
export class Guest {
  readonly link: HostLink;
  readonly peers: HostPeers;
  readonly isShared: boolean;
  readonly #owners = new Map<number, GuestOwner>();
  readonly #modules = new Map<string, Exports>();
  readonly #loading = new Map<string, Promise<Exports>>();
  #wasAskedToStop = false;
  #isExiting = false;
  /** What the next message is, if the host has said so. */
  #announced: Head | undefined;

  constructor(link: HostLink, isShared: boolean) {
    this.link = link;
    this.peers = new HostPeers(link);
    this.isShared = isShared;
    process.on('uncaughtException', this.#onUncaught).on('unhandledRejection', this.#onUncaught);
    link.post(['online']);
  }

  readonly receive = (message: HostMessage): void => {
    switch (message[0]) {
      case 'send':
      case 'acked-send':
      case 'call':
      case 'job':
        return this.#deliver(message[0], message[1], message[2], deserialize(message[3], message[4]));
      case 'response':
      case 'rejection':
        this.#announced = undefined;
        return this.peers.settle(message[2], message[0] === 'rejection', deserialize(message[3], message[4]));
      case 'offer':
        return this.#owners.get(message[1])?.life?.onOffer(message[2], message[3], message[4]);
      case 'cancel':
        return this.#owners.get(message[1])?.whenLoaded((life) => life.cancel(message[2]));
      case 'start':
        return this.#admit(message[1], message[2], deserialize(message[3], message[4]) as unknown[]);
      case 'stop':
      case 'drain':
      case 'kill':
        return this.#end(message[0], message[1], message[2]);
      case 'ping':
        return this.link.post(['pong']);
      case 'announce':
        this.#announced = message[1];
        return;
      case 'unreadable':
        return this.#onUnreadable(message[1]);
      case 'unset':
        return message[1].forEach((name) => delete process.env[name]);
      case 'close':
        return this.#exit();
    }
  };

  release(owner: GuestOwner): void {
    this.#owners.delete(owner.key);
    if (!this.isShared) this.#exit();
  }

  #exit(): void {
    this.#isExiting = true;
    // What the child's last step has set going in this turn may still be reported.
    setImmediate(() => this.link.exit());
  }

  #deliver(type: Delivery, key: number, serial: number, message: unknown): void {
    this.#announced = undefined;
    this.#owners.get(key)?.whenLoaded((life) => life.deliver(type, serial, message));
  }

  #end(how: 'stop' | 'drain' | 'kill', key: number, reason: ExitReason): void {
    const owner = this.#owners.get(key);
    if (owner === undefined) return;
    if (how === 'stop') this.#wasAskedToStop = !this.isShared;
    if (owner.life === undefined) return owner.onExit(undefined, how === 'kill' ? KILLED : SHUTDOWN);
    owner.life.hasCrashedInHost ||= reason === 'crashed';
    owner.life[how]();
  }

  #onUnreadable(error: unknown): void {
    const head = this.#announced;
    this.#announced = undefined;
    if (head === undefined) throw error;
    switch (head[0]) {
      case 'start':
        return new GuestOwner(this, head[1], head[2], []).onExit(
          undefined,
          crashed(notCloneable('An argument', error)),
        );
      case 'response':
      case 'rejection':
        return this.peers.settle(head[2], true, notCloneable('The reply', error));
      default:
        return this.#deliver(head[0], head[1], head[2], new UnreadableMessage(error));
    }
  }

  #admit(key: number, start: Start, args: unknown[]): void {
    this.#announced = undefined;
    const owner = new GuestOwner(this, key, start, args);
    this.#owners.set(key, owner);
    if (start.hasFunctions) setWorkerData(args[0]);
    const module = this.#modules.get(start.url);
    if (module !== undefined) return this.#begin(owner, start, module);
    this.#load(start.url).then(
      (loaded) => this.#begin(owner, start, loaded),
      (error) => this.#fail(owner, error),
    );
  }

  #load(url: string): Promise<Exports> {
    let loading = this.#loading.get(url);
    if (loading !== undefined) return loading;
    this.link.post(['loading', this.#loading.size + 1]);
    loading = loadModule(url).finally(() => {
      this.#loading.delete(url);
      this.link.post(['loading', this.#loading.size]);
    });
    this.#loading.set(url, loading);
    return loading;
  }

  #begin(owner: GuestOwner, { url, exportName, hasFunctions }: Start, module: Exports): void {
    this.#modules.set(url, module);
    if (!this.#owners.has(owner.key)) return;
    try {
      const behaviour = (hasFunctions ? behaviourOfFunctions : behaviourIn)(module, url, exportName);
      warnOfNearMisses(url, behaviour);
      owner.life = new GuestLife(owner, behaviour);
    } catch (error) {
      return this.#fail(owner, error);
    }
    for (const handOver of owner.early ?? []) handOver(owner.life);
    owner.early = undefined;
    owner.life.start();
  }

  #fail(owner: GuestOwner, error: unknown): void {
    if (this.#owners.has(owner.key)) owner.onExit(undefined, crashed(error));
  }

  readonly #onUncaught = (error: unknown): void => {
    // It comes from work that was told to stop, and that nobody awaited.
    if (isOwnAbort(error)) return;
    if (this.isShared && !this.#isExiting) return this.#collapse(error);
    const [owner] = this.#owners.values();
    if (owner === undefined || this.#wasAskedToStop || owner.life?.hasDrained) {
      if (!isAbortError(error))
        this.link.post(['report', 0, 'failed while it stopped', ...serializeThrown(error, this.link.clone)]);
    } else if (owner.life === undefined) {
      this.#fail(owner, error);
    } else {
      owner.life.crashUncaught(error);
    }
  };

  /** Nothing says which child is to blame, or what state the others are left in. */
  #collapse(error: unknown): void {
    this.link.post(['uncaught', ...serializeThrown(error, this.link.clone)]);
    process.exit(1);
  }
}
