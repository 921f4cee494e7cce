import type { Exit } from '../../core/child/exit.js';
import type { Life, Owner } from '../../core/child/life.js';
import { type Scope, scopeFrom } from '../../core/child/scope.js';
import type { Terms } from '../../core/child/spec.js';
import type { Notice, Order, Start } from '../channel/protocol.js';
import type { Guest } from './guest.js';
import { type GuestLife, outcomeOf } from './guest-life.js';

const scope = scopeFrom({ logger: false });
const specs = new Map<number, Terms>();

/** All that a life reads of its spec. The deadlines are the host's, as this event loop may be blocked. */
function specWith(maxMailbox: number): Terms {
  if (!specs.has(maxMailbox)) {
    specs.set(maxMailbox, { shutdown: Infinity, startTimeout: Infinity, maxMailbox } as Terms);
  }
  return specs.get(maxMailbox)!;
}

const UNLIMITED = specWith(Infinity);

/** The owner of a life in a guest. It stands for the supervisor in the host. */
export class Tenant implements Owner {
  readonly #guest: Guest;
  readonly key: number;
  readonly id: string;
  readonly name: string | undefined;
  readonly args: readonly unknown[];
  spec: Terms;
  life: GuestLife | undefined;
  /** The orders that have come while the module loads. */
  early: Order[] | undefined;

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

  tell(notice: Notice): void {
    this.#guest.tell(notice);
  }

  /** The host has held its own messages to `maxMailbox`, and cancelled calls must not count against them. */
  withoutLimit(send: () => void): void {
    const { spec } = this;
    this.spec = UNLIMITED;
    send();
    this.spec = spec;
  }

  onReady(): void {
    this.tell(['ready', this.key, this.life!.hasHandler]);
  }

  onExit(_: Life | undefined, exit: Exit): void {
    this.tell(['exit', this.key, outcomeOf(exit), exit.abandoned !== undefined]);
    this.#guest.release(this);
  }
}
