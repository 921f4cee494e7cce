import type { Exit, ExitEvent, TreeNode } from '../../index.js';
import { messageOf } from '../../text/describe.js';
import type { Entry } from './listing.js';

const RESET_AFTER = 10_000;

/** One version of one copy, across its lives. It goes on where the supervisor has forgotten the child. */
export class Career {
  readonly entry: Entry;
  /** Whether a cluster may stop it, to move it to another host. */
  readonly isShared: boolean;
  /** Once it has ended, no pass starts this version again. */
  end: 'finished' | 'given-up' | undefined;
  /** Whether a pass is waiting for it to be ready. */
  holdsUpPass = false;
  /** How many of its starts by a pass have failed. */
  failedStarts = 0;
  /** How many of its lives are over. */
  exits = 0;
  /** Its latest exit that nobody asked for. */
  lastExit: TreeNode['lastExit'];
  #attempts = 0;
  #readyAt: number | undefined;
  /** How long its first life was ready, once that is over. For one that did its job, it is without end. */
  #firstUptime: number | undefined;

  constructor(entry: Entry, isShared: boolean) {
    this.isShared = isShared;
    this.entry = entry;
  }

  get wasEverReady(): boolean {
    return this.#readyAt !== undefined;
  }

  onStart(): void {
    this.holdsUpPass = false;
    this.#readyAt = performance.now();
  }

  /** A module may exit with `shutdown` by itself, which looks like a stop unless `mayBeStop` rules that out. */
  onExit({ exit, wasReady }: ExitEvent, mayBeStop: boolean): void {
    this.exits++;
    if (this.holdsUpPass) this.failedStarts++;
    this.holdsUpPass = false;
    const uptime = wasReady ? this.#uptime : -Infinity;
    this.#firstUptime ??= uptime;
    if (mayBeStop && looksLikeStop(exit)) return;
    this.lastExit = { reason: exit.reason, ...('error' in exit && { error: messageOf(exit.error) }) };

    const { restart = 'permanent', backoff } = this.entry.definition;
    const { resetAfter = RESET_AFTER, maxAttempts = Infinity } = typeof backoff === 'object' ? backoff : {};
    if (uptime >= resetAfter) this.#attempts = 0;
    if (restart === 'temporary' || (restart === 'transient' && isClean(exit))) this.end = 'finished';
    else if (++this.#attempts > maxAttempts) this.end = 'given-up';
    if (this.exits === 1 && wasReady && isClean(exit) && this.end === 'finished')
      this.#firstUptime = Infinity;
  }

  /** Whether its first life has lasted `ms`, has ended sooner, or has yet to do either. */
  outlook(ms: number): 'good' | 'bad' | 'open' {
    if ((this.#firstUptime ?? this.#uptime) >= ms) return 'good';
    return this.#firstUptime === undefined ? 'open' : 'bad';
  }

  get #uptime(): number {
    return performance.now() - (this.#readyAt ?? Infinity);
  }
}

export function isClean({ reason }: Exit): boolean {
  return reason === 'normal' || reason === 'shutdown';
}

function looksLikeStop(exit: Exit): boolean {
  return (exit.reason === 'shutdown' || exit.reason === 'killed') && !('error' in exit);
}
