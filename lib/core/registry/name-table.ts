import { show } from '../../text/describe.js';
import type { Pid } from '../child/pid.js';
import { PopulatorError } from '../errors.js';
import { Groups } from './groups.js';

/** The table behind a `Registry`. */
export class NameTable {
  readonly holders = new Map<string, Pid>();
  readonly groups = new Groups();
  readonly #watchers = new Map<string, Set<(pid: Pid) => void>>();

  /** Gives the name to `pid`, the child `id`, or returns the error that says who has it. */
  claim(name: string, pid: Pid, id?: string): PopulatorError | undefined {
    const holder = this.holders.get(name);
    if (holder !== undefined) {
      return new PopulatorError('NAME_TAKEN', `The name ${show(name)} is taken.`, { id, pid: holder });
    }
    this.holders.set(name, pid);
    if (this.#watchers.size > 0) this.#watchers.get(name)?.forEach((watcher) => watcher(pid));
    return undefined;
  }

  release(name: string, pid: Pid): void {
    // The name may have been unregistered and given to another; only its holder frees it.
    if (this.holders.get(name) === pid) this.holders.delete(name);
  }

  /** Calls `watcher` each time the name is claimed, until the returned function is called. */
  watch(name: string, watcher: (pid: Pid) => void): () => void {
    const watchers = this.#watchers.get(name) ?? new Set();
    this.#watchers.set(name, watchers.add(watcher));
    return () => {
      if (watchers.delete(watcher) && watchers.size === 0) this.#watchers.delete(name);
    };
  }
}
