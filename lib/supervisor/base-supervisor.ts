import { lifeOf, type Pid } from '../core/child/pid.js';
import { rule } from '../core/validation/rules.js';
import type { Engine } from './engine/engine.js';
import { deleteChild, restartChild, terminateChild } from './engine/operations.js';
import { EventSource } from './events/event-source.js';
import type { SupervisorEvents } from './events/events.js';
import {
  type ChildCounts,
  type ChildInfo,
  countChildren,
  listChildren,
  type TreeNode,
  treeOf,
} from './inspect/views.js';

/** A child's id, or the Pid of its latest life. */
export type ChildAddress = string | number | Pid;

/** What the three supervisors have in common. */
export abstract class BaseSupervisor extends EventSource<SupervisorEvents> {
  /** Stops a child without a restart, or calls off the restart that it waits for. */
  terminateChild(child: ChildAddress): Promise<void> {
    const engine = engineOf(this);
    // A first start that is being retried holds the turn, perhaps until this calls it off.
    const isRetried = engine.table.find(child)?.backoff?.isFirstStart && engine.isOpen;
    return isRetried
      ? Promise.resolve(terminateChild(engine, child))
      : engine.inTurn(() => terminateChild(engine, child));
  }

  /** Starts a stopped child again from its kept spec. Resolves to `undefined` if it is ignored. */
  restartChild(child: ChildAddress): Promise<Pid | undefined> {
    const engine = engineOf(this);
    return engine.inTurn(() => restartChild(engine, child));
  }

  /** Forgets the spec of a stopped child. */
  deleteChild(child: ChildAddress): Promise<void> {
    const engine = engineOf(this);
    return engine.inTurn(() => deleteChild(engine, child));
  }

  /** The children, in start order. */
  whichChildren(): ChildInfo[] {
    return listChildren(engineOf(this));
  }

  countChildren(): ChildCounts {
    return countChildren(engineOf(this));
  }

  /** A snapshot of the subtree, for `formatTree` or `JSON.stringify`. */
  tree(): TreeNode {
    return treeOf(engineOf(this));
  }
}

/** @internal */
export const aSupervisor = rule('a supervisor', (value) => value instanceof BaseSupervisor);

/** @internal */
export function engineOf(supervisor: BaseSupervisor): Engine {
  return lifeOf(supervisor) as Engine;
}
