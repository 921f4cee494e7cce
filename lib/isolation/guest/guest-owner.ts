import type { Exit } from '../../core/child/exit.js';
import type { Life, Owner } from '../../core/child/life.js';
import { type Scope, scopeFrom } from '../../core/child/scope.js';
import type { SharedSpec } from '../../core/child/spec.js';
import type { GuestMessage, Start } from '../channel/protocol.js';
import { type GuestLife, outcomeOf } from './guest-life.js';
import type { Guest } from './guest.js';
import type { HostLink } from './host-link.js';

const scope = scopeFrom({ logger: false });
const specs = new Map<number, SharedSpec>();

/** All that a life reads of its spec. The deadlines are the host's, as this event loop may be blocked. */
function specWith(maxMailbox: number): SharedSpec {
  if (!specs.has(maxMailbox)) {
    specs.set(maxMailbox, { shutdown: Infinity, startTimeout: Infinity, maxMailbox } as SharedSpec);
  }
  return specs.get(maxMailbox)!;
}

const UNLIMITED = specWith(Infinity);

/** The owner of a life in a guest. It stands for the supervisor in the host. */
export class GuestOwner implements Owner {
  readonly #guest: Guest;
  readonly key: number;
  readonly id: string;
  readonly name: string | undefined;
  readonly args: readonly unknown[];
  spec: SharedSpec;
  life: GuestLife | undefined;
  /** The messages that have come while the module loads. */
  early: ((life: GuestLife) => void)[] | undefined;

  constructor(guest: Guest, key: number, { id, name, maxMailbox }: Start, args: readonly unknown[]) {
    this.#guest = guest;
    this.key = key;
    this.id = id;
    this.name = name;
    this.args = args;
    this.spec = specWith(maxMailbox);
  }

  get scope(): Scope {
    return scope;
  }

  get parent(): undefined {
    return undefined;
  }

  get link(): HostLink {
    return this.#guest.link;
  }

  post(message: GuestMessage): void {
    this.link.post(message);
  }

  /** Hands a message to the life, or keeps it until there is one. */
  whenLoaded(handOver: (life: GuestLife) => void): void {
    if (this.life === undefined) (this.early ??= []).push(handOver);
    else handOver(this.life);
  }

  /** The host has held its own messages to `maxMailbox`, and cancelled calls must not count against them. */
  withoutLimit(send: () => void): void {
    const { spec } = this;
    this.spec = UNLIMITED;
    send();
    this.spec = spec;
  }

  onReady(): void {
    this.post(['ready', this.key, this.life!.hasHandler]);
  }

  onExit(_: Life | undefined, exit: Exit): void {
    this.post(['exit', this.key, outcomeOf(exit, this.link.clone), exit.abandoned !== undefined]);
    this.#guest.release(this);
  }
}
