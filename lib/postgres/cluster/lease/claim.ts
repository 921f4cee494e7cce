import { now } from '../../../core/time/clock.js';
import type { Child } from '../../../supervisor/engine/child.js';
import { stopChild } from '../../../supervisor/engine/operations.js';

/** What a claim needs of the lease that it is under. */
export interface LeaseTerm {
  readonly length: number;
  /** Reads the clock, as a host that was frozen may get here before its timers do. */
  isGood(): boolean;
}

/** This host's right to run one name, from one claim to its release. Each life of the child asks `admits` first. */
export class Claim {
  readonly token: number;
  /** The supervisor's records of the child. There are two while a new version runs beside the old. */
  children: readonly Child[] = [];
  /** True from the claim until the reconciler has been told of it. */
  isArriving = true;
  /** Whether the name had no row before, and so may never have run. */
  isFirst = false;
  readonly #term: LeaseTerm;
  #isRevoked = false;
  #abandonedAt: number | undefined;

  constructor(term: LeaseTerm, token: number) {
    this.#term = term;
    this.token = token;
  }

  get isRevoked(): boolean {
    return this.#isRevoked;
  }

  /** Whether the supervisor has no record of the child. */
  get isEmpty(): boolean {
    return this.children.every(({ state }) => state === 'gone');
  }

  /**
   * Whether the child has stopped, so that another host may have the name. An abandoned child gets one more
   * lease to end its work. It may never do so, and after that only the fencing token guards the name.
   */
  get hasStopped(): boolean {
    return this.children.every((child) => this.#hasStopped(child));
  }

  readonly admits = (child: Child): boolean => {
    if (this.#isRevoked || !this.#term.isGood()) return false;
    if (this.children.includes(child)) return true;
    const others = this.children.filter(({ state }) => state !== 'gone');
    // Only a new version of the same entry may run beside it.
    if (others.some((other) => other.liveLife !== undefined && other.controller !== child.controller))
      return false;
    this.children = [...others, child];
    return true;
  };

  /** Stops the child for good, whatever it is in the middle of. */
  revoke(): Promise<unknown> | void {
    this.#isRevoked = true;
    const stops = this.children.flatMap((child) => dismissAtOnce(child) ?? []);
    if (stops.length > 0) return Promise.all(stops);
  }

  #hasStopped({ life }: Child): boolean {
    if (life?.alive) return false;
    if (!life?.isAtWork) return true;
    return now() - (this.#abandonedAt ??= now()) >= this.#term.length;
  }
}

export function stoppedNames(claims: ReadonlyMap<string, Claim>): string[] {
  return [...claims].filter(([, { hasStopped }]) => hasStopped).map(([name]) => name);
}

/** It does not wait for the supervisor's turn, which a slow start may be holding. */
export function dismissAtOnce(child: Child): Promise<void> | void {
  if (child.state !== 'gone') return stopChild(child, 'dismissing');
}
