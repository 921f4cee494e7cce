import type { Exit, ExitEvent, TreeNode } from '../../index.js';
import { messageOf } from '../failure.js';
import type { Entry } from './listing.js';

const RESET_AFTER = 10_000;

/** One version of one copy, across its lives. It goes on where the supervisor has forgotten the child. */
export class Career {
  readonly entry: Entry;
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

  constructor(entry: Entry) {
    this.entry = entry;
  }

  onStart(): void {
    this.holdsUpPass = false;
    this.#readyAt = performance.now();
  }

  onExit({ exit, wasReady }: ExitEvent): void {
    this.exits++;
    if (this.holdsUpPass) this.failedStarts++;
    this.holdsUpPass = false;
    if (wasAskedFor(exit)) return;
    this.lastExit = { reason: exit.reason, ...('error' in exit && { error: messageOf(exit.error) }) };

    const { restart = 'permanent', backoff } = this.entry.definition;
    const { resetAfter = RESET_AFTER, maxAttempts = Infinity } = typeof backoff === 'object' ? backoff : {};
    if (wasReady && performance.now() - this.#readyAt >= resetAfter) this.#attempts = 0;
    if (restart === 'temporary' || (restart === 'transient' && exit.reason === 'normal'))
      this.end = 'finished';
    else if (++this.#attempts > maxAttempts) this.end = 'given-up';
  }
}

export function wasAskedFor(exit: Exit): boolean {
  return (exit.reason === 'shutdown' || exit.reason === 'killed') && !('error' in exit);
}
