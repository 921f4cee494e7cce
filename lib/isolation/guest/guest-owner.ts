import type { Exit } from '../../core/child/exit.js';
import type { Life, Owner } from '../../core/child/life.js';
import { lifeOf } from '../../core/child/pid.js';
import { type Scope, scopeFrom } from '../../core/child/scope.js';
import type { SharedSpec } from '../../core/child/spec.js';
import type { Peers } from '../../core/registry/peers.js';
import type { GuestMessage, Start } from '../channel/protocol.js';
import { type GuestLife, outcomeOf } from './guest-life.js';
import type { Guest } from './guest.js';
import type { HostLink } from './host-link.js';

const scopes = new Map<boolean, Scope>();
const specs = new Map<string, SharedSpec>();

function scopeWith(catchStrayErrors: boolean): Scope {
  if (!scopes.has(catchStrayErrors))
    scopes.set(catchStrayErrors, scopeFrom({ logger: false, catchStrayErrors }));
  return scopes.get(catchStrayErrors)!;
}

/** All that a life reads of its spec. The deadlines are the host's, as this event loop may be blocked. */
function specWith({ maxMailbox, drain }: Start): SharedSpec {
  const key = `${maxMailbox} ${drain}`;
  if (!specs.has(key))
    specs.set(key, { shutdown: Infinity, startTimeout: Infinity, maxMailbox, drain } as SharedSpec);
  return specs.get(key)!;
}

/** The owner of a life in a guest. It stands for the supervisor in the host. */
export class GuestOwner implements Owner {
  readonly #guest: Guest;
  readonly key: number;
  readonly id: string;
  readonly name: string | undefined;
  readonly args: readonly unknown[];
  readonly spec: SharedSpec;
  readonly scope: Scope;
  life: GuestLife | undefined;
  /** The messages that have come while the module loads. */
  early: ((life: GuestLife) => void)[] | undefined;

  constructor(guest: Guest, key: number, start: Start, args: readonly unknown[]) {
    this.#guest = guest;
    this.key = key;
    this.id = start.id;
    this.name = start.name;
    this.args = args;
    this.spec = specWith(start);
    // With a thread or process to itself, every stray error is the child's anyway.
    this.scope = scopeWith(start.catchesStrayErrors && guest.isShared);
  }

  get parent(): undefined {
    return undefined;
  }

  get awaitsName(): boolean {
    return this.#namesake !== undefined;
  }

  /** The child that this one overlaps. Here it keeps the name until it exits. */
  get #namesake(): Life | undefined {
    const holder = this.name === undefined ? undefined : this.scope.names.holders.get(this.name);
    const life = holder && lifeOf(holder);
    return life !== this.life && life?.owner instanceof GuestOwner ? life : undefined;
  }

  get link(): HostLink {
    return this.#guest.link;
  }

  get isShared(): boolean {
    return this.#guest.isShared;
  }

  get peers(): Peers {
    return this.#guest.peers;
  }

  post(message: GuestMessage, moved?: Set<object>): void {
    this.link.post(message, moved);
  }

  /** Hands a message to the life, or keeps it until there is one. */
  whenLoaded(handOver: (life: GuestLife) => void): void {
    if (this.life === undefined) (this.early ??= []).push(handOver);
    else handOver(this.life);
  }

  onReady(life: Life): void {
    const claim = (): void => void (life.alive && life.claimName());
    const namesake = this.#namesake;
    if (namesake !== undefined) life.onExit(namesake.onExit(claim));
    else if (this.name !== undefined && !this.scope.names.holders.has(this.name)) claim();
    this.post(['ready', this.key, this.life!.hasHandler]);
  }

  onKeepAlive(life: Life): void {
    this.post(['keepAlive', this.key, life.isKeptAlive ? 1 : -1]);
  }

  onExit(_: Life | undefined, exit: Exit): void {
    this.post(['exit', this.key, outcomeOf(exit, this.link.clone), exit.abandoned !== undefined]);
    this.#guest.release(this);
  }
}
