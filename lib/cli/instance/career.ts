import type { Exit, ExitEvent, TreeNode } from '../../index.js';
import { messageOf } from '../failure.js';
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
  #readyAt = 0;

  constructor(entry: Entry, isShared: boolean) {
    this.isShared = isShared;
    this.entry = entry;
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
    if (mayBeStop && looksLikeStop(exit)) return;
    this.lastExit = { reason: exit.reason, ...('error' in exit && { error: messageOf(exit.error) }) };

    const { restart = 'permanent', backoff } = this.entry.definition;
    const { resetAfter = RESET_AFTER, maxAttempts = Infinity } = typeof backoff === 'object' ? backoff : {};
    const isClean = exit.reason === 'normal' || exit.reason === 'shutdown';
    if (wasReady && performance.now() - this.#readyAt >= resetAfter) this.#attempts = 0;
    if (restart === 'temporary' || (restart === 'transient' && isClean)) this.end = 'finished';
    else if (++this.#attempts > maxAttempts) this.end = 'given-up';
  }
}

function looksLikeStop(exit: Exit): boolean {
  return (exit.reason === 'shutdown' || exit.reason === 'killed') && !('error' in exit);
}
