import type { ExitEvent, Pid } from '../../index.js';
import { type Career, isClean } from './career.js';

/** One replacement. Until it is settled, the old version may come back. */
export interface Trial {
  readonly old: Career;
  readonly next: Career;
  readonly oldLife: Pid | undefined;
  /** Whether the new version has crashed since it was ready. */
  hasCrashed: boolean;
  /** Whether the populator has gone back. After a crash it does not if the old version was in a crash loop. */
  isUndone: boolean;
}

/**
 * Follows the replacements of a pass. The populator would try a bad version on every copy in turn, and tells
 * how each went only in its report; this knows sooner, so that the first failure spares the other copies.
 */
export class Roll {
  trial: Trial | undefined;
  /** For each worker, the version that was undone on one of its copies. */
  readonly refused = new Map<string, Career>();
  #begun = 0;
  #total = 0;

  /** Returns how far the roll is, as `2 of 10`. */
  begin(trial: Trial, countOutdated: () => number): string {
    if (this.#begun === this.#total) this.#total += Math.max(1, countOutdated());
    this.trial = trial;
    return `${++this.#begun} of ${this.#total}`;
  }

  /** The career that a life belongs to, if its copy is on trial. */
  careerOf(name: string, life: Pid): Career | undefined {
    const { trial } = this;
    if (trial?.next.entry.name !== name) return undefined;
    return life === trial.oldLife ? trial.old : trial.next;
  }

  /** The populator waits for the old version that it brings back, but not for a restart of the new one. */
  onStart(career: Career | undefined): void {
    if (this.trial?.hasCrashed && this.trial.next === career) this.trial.isUndone = true;
  }

  onExit(career: Career, { exit, wasReady }: ExitEvent): void {
    if (this.trial?.next !== career) return;
    if (!wasReady) this.trial.isUndone = true;
    else if (!(isClean(exit) && career.end === 'finished')) this.trial.hasCrashed = true;
  }

  /** Returns the career that goes on. */
  settle(wasUndone: boolean): Career {
    const { old, next } = this.trial!;
    this.trial = undefined;
    if (wasUndone) this.refused.set(next.entry.worker, next);
    else this.refused.delete(next.entry.worker);
    return wasUndone ? old : next;
  }

  onPassEnd(): void {
    this.#begun = this.#total = 0;
  }
}
