import type { Life } from '../../core/child/life.js';
import type { Pausable } from '../../core/time/pacing.js';
import type { LoopLife } from '../../populator/loop/loop-life.js';
import { runningLoops } from '../../populator/loop/running-loops.js';
import { type EntryState, stateOf } from '../../populator/loop/status.js';
import { findSupervisor } from '../../populator/reconcile/pool-view.js';
import type { EntryRecord } from '../../populator/rollout/record.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import { isCluster } from './clusters.js';
import type { Readiness } from './readiness.js';

/** In a storm a snapshot gets one step for each turn of the event loop, so a step must not be too small. */
export const ITEMS_IN_A_STEP = 1024;

const PROBLEMS: Partial<Record<EntryState, string>> = {
  failed: 'has failed',
  replacing: 'is being replaced',
};

export const isBelow = (root: Engine, life: Life | undefined): boolean =>
  life !== undefined && (life === root || isBelow(root, life.owner.parent));

/** The populators that are in the subtree, or fill a supervisor in it. */
export function populatorsOf(root: Engine): LoopLife[] {
  return runningLoops().filter((loop) => isBelow(root, loop) || isBelow(root, supervisorOf(loop)));
}

export function supervisorOf({ settings, scope }: LoopLife): Engine | undefined {
  try {
    return findSupervisor(settings.supervisor, scope.names);
  } catch {
    // The populator's passes fail with the same error, and report it.
    return undefined;
  }
}

/** How the entries of a populator stand. */
export class EntryTally {
  readonly states: Record<EntryState, number> = {
    running: 0,
    starting: 0,
    replacing: 0,
    deferred: 0,
    failed: 0,
    finished: 0,
  };
  wanted = 0;
  /** An entry that has `failed` may be up on its old version, so these three are not states. */
  up = 0;
  down = 0;
  outdated = 0;

  /** Adds the entries of `loop`, and tells `readiness` what is wrong. `visit` gets those that are not `running`. */
  *add(
    loop: LoopLife,
    readiness: Readiness,
    visit?: (record: EntryRecord, state: EntryState) => void,
  ): Pausable<void> {
    const { id } = loop.owner;
    if (isCluster(loop) && !loop.hasLease) readiness.add(id, 'has no lease');
    else if (loop.awaitsFirstList) readiness.add(id, 'has yet to apply a list');
    for (const [name, record] of loop.entries()) {
      const state = stateOf(record);
      this.states[state]++;
      if (record?.isUp) {
        this.up++;
      } else if (state !== 'finished') {
        this.down++;
        readiness.add(name, PROBLEMS[state] ?? `is ${state}`, id);
      }
      if (record !== undefined && state !== 'running') {
        if (state === 'replacing' || (record.hasBeenReady && !record.isCurrent) || record.restart)
          this.outdated++;
        visit?.(record, state);
      }
      if (++this.wanted % ITEMS_IN_A_STEP === 0) yield;
    }
  }
}
