import type { Exit, ExitReason } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import type { Pid } from '../../core/child/pid.js';
import { now } from '../../core/time/clock.js';
import { messageOf } from '../../text/describe.js';
import type { Child } from '../engine/child.js';
import { Engine } from '../engine/engine.js';
import type { Strategy } from '../engine/policy.js';

export type ChildStatus = 'starting' | 'running' | 'stopping' | 'restarting' | 'stopped';

/** One row of `whichChildren()`. */
export interface ChildInfo<P extends Pid = Pid> {
  readonly id: string;
  /** Unset while it is `restarting` or `stopped`. */
  readonly pid: P | undefined;
  readonly name: string | undefined;
  readonly type: 'worker' | 'supervisor';
  readonly status: ChildStatus;
  /** How often the supervisor has restarted it. */
  readonly restarts: number;
}

export interface ChildCounts {
  /** All children, running or not. */
  readonly specs: number;
  /** The children that got through their start and have not exited. */
  readonly active: number;
  readonly supervisors: number;
  readonly workers: number;
}

/** A JSON-safe snapshot of a child and all below it. What does not apply is left out. */
export interface TreeNode {
  id: string;
  name?: string;
  type: 'worker' | 'supervisor';
  status: ChildStatus;
  restarts: number;
  /** Milliseconds since this life was ready. */
  uptime?: number;
  /** Milliseconds of backoff that are left. */
  restartIn?: number;
  osPid?: number;
  /** `error` is the message. */
  lastExit?: { reason: ExitReason; error?: string };
  strategy?: Strategy;
  children?: TreeNode[];
}

/** @internal */
export function listChildren(engine: Engine): ChildInfo[] {
  return engine.table.children.toArray().map((child) => {
    const { id, liveLife, name, spec, status, restarts } = child;
    return { id, pid: liveLife?.pid, name, type: spec.kind.type, status, restarts };
  });
}

/** @internal */
export function countChildren({ table }: Engine): ChildCounts {
  const { active, supervisors, children } = table;
  return { specs: children.size, active, supervisors, workers: children.size - supervisors };
}

/** @internal */
export function treeOf(engine: Engine): TreeNode {
  const { id, name } = engine.owner;
  const { restarts = 0, lastExit } = engine.owner as Partial<Child>;
  const status = engine.phase === 'exited' ? 'stopped' : engine.phase;
  const node: TreeNode = { id, type: 'supervisor', status, restarts };
  return fillIn(node, name, engine, engine.alive ? lastExit : engine.outcome, now());
}

function nodeOf(child: Child, time: number): TreeNode {
  const { id, spec, status, restarts, backoff } = child;
  const node: TreeNode = { id, type: spec.kind.type, status, restarts };
  if (child.isDelayed && Number.isFinite(backoff?.until)) {
    node.restartIn = Math.max(0, Math.round(backoff!.until - time));
  }
  return fillIn(node, child.name, child.liveLife, child.lastExit, time);
}

function fillIn(
  node: TreeNode,
  name: string | undefined,
  life: Life | undefined,
  lastExit: Exit | undefined,
  time: number,
): TreeNode {
  if (name !== undefined) node.name = name;
  if (life?.alive && life.wasReady) node.uptime = Math.floor(time) - life.readyAt;
  if (life?.osPid !== undefined) node.osPid = life.osPid;
  if (lastExit !== undefined) {
    node.lastExit = { reason: lastExit.reason };
    if ('error' in lastExit) node.lastExit.error = messageOf(lastExit.error);
  }
  if (life instanceof Engine) {
    node.strategy = life.settings.strategy;
    node.children = life.table.children.toArray().map((child) => nodeOf(child, time));
  }
  return node;
}
