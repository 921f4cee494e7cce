// The difference between the list and the records. It reads both, and changes neither.
import { type Pausable, STRIDE } from '../../core/time/pacing.js';
import type { Child } from '../../supervisor/engine/child.js';
import { Engine } from '../../supervisor/engine/engine.js';
import type { AnySettings } from '../populator-settings.js';
import { listRefused } from '../refusal.js';
import { type Action, actionFor, type Goal } from './action.js';
import {
  blockerOf,
  type Claim,
  groupOf,
  isOwnName,
  type Label,
  NO_RESOURCES,
  resourcesOf,
} from './callbacks.js';
import type { PassContext } from './context.js';
import type { Desired } from './desired.js';
import type { EntryRecord } from './record.js';
import { orderStops } from './stop-order.js';

/** One name that needs a look. */
export interface Change {
  readonly name: string;
  readonly goal: Goal;
  /** As things stood. It is decided anew when its turn comes. */
  readonly action: Action;
  readonly group: Label | undefined;
  readonly resources: readonly Claim[];
  /** The entry that its first start has to wait for. */
  readonly blocker?: string;
  /** For a stop: the names whose own stop, or first start, has to come first. */
  stopsAfter?: readonly string[];
  /** Whether the list asked for no change. It may be restarted all the same. */
  readonly wasAsListed: boolean;
  /** Whether it had no child. */
  readonly wasMissing: boolean;
  /** A child of this name that no record knows yet. */
  readonly stranger: Child | undefined;
}

export interface Plan {
  /** The names that the list has dropped, last child first. */
  readonly stops: Change[];
  readonly changes: Change[];
  unchanged: number;
  /** How many names the populator owned before this list. It is counted only where there are some to stop. */
  owned: number;
  /** How many of those the list drops. */
  dropped: number;
}

/** Which part of the difference a pass deals with. */
export interface PassScope {
  /** The names to replace, changed or not. */
  readonly restart?: ReadonlySet<string>;
  /** Leaves alone all but the children that are missing, or all but those in `restart`. */
  readonly only?: 'missing' | 'restart';
}

export function* diff(list: Desired, context: PassContext, { restart, only }: PassScope): Pausable<Plan> {
  const { pool, table, settings } = context;
  const plan: Plan = { stops: [], changes: [], unchanged: 0, owned: 0, dropped: 0 };
  let [steps, records, children] = [0, 0, 0];
  for (const name of only === 'restart' ? restart! : list.keys()) {
    if (++steps % STRIDE === 0) yield;
    const record = table.records.get(name);
    const child = record?.child;
    const found =
      child === undefined && record?.tasks === undefined ? pool.find(name, list.keyOf(name)) : undefined;
    const stranger = found?.spec.kind.isPopulator || found?.state === 'dismissing' ? undefined : found;
    if (record !== undefined) records++;
    if ((child ?? stranger) !== undefined) children++;
    // Where a DynamicSupervisor forgets a child that was terminated, a Supervisor keeps it, stopped.
    const isThere = child === undefined ? stranger !== undefined : child.state !== 'stopped';
    if (only === 'missing' && (isThere || (record?.end ?? record?.tasks) !== undefined)) continue;

    const goal = restart?.has(name) ? 'restart' : 'match';
    const action = actionFor(record, name, goal, context, list);
    const isSettled =
      action === 'none' && (stranger ?? record!.tasks ?? record!.failure ?? record!.obstacle) === undefined;
    if (isSettled && record!.owner.isLike(context.owner)) {
      plan.unchanged++;
    } else {
      const entry = list.get(name);
      const [group, resources] = [groupOf(name, entry, settings), resourcesOf(name, entry, settings)];
      plan.changes.push({
        name,
        goal,
        action: stranger ? actionForStranger(stranger, goal) : action,
        group,
        resources,
        blocker: (record?.version ?? stranger) === undefined ? blockerOf(name, entry, settings) : undefined,
        stranger,
        wasAsListed: (goal === 'match' ? action : actionFor(record, name, 'match', context, list)) === 'none',
        wasMissing: (child ?? stranger) === undefined,
      });
    }
  }
  // Where every record and child is on the list, which is the usual case, there is no surplus to look for.
  if (only === undefined && (records < table.records.size || children < pool.size))
    yield* findSurplus(plan, list, context);
  if (plan.stops.length > 0) orderStops(plan, context);
  return plan;
}

/** Throws `TOO_MANY_REMOVALS` if a list drops more than it may. */
export function checkRemovals(dropped: number, owned: number, { maxRemovals = Infinity }: AnySettings): void {
  const most = typeof maxRemovals === 'number' ? maxRemovals : (owned * parseFloat(maxRemovals)) / 100;
  if (dropped <= most) return;
  const problem = `The list would stop ${dropped} of ${owned} children, but maxRemovals is ${maxRemovals}.`;
  throw listRefused('TOO_MANY_REMOVALS', problem);
}

function* findSurplus(plan: Plan, list: Desired, { pool, table, settings }: PassContext): Pausable<void> {
  const judge = (name: string, record: EntryRecord | undefined, stranger?: Child): void => {
    if (!isOwnName(name, settings)) return;
    if (!record?.isLeaving) plan.owned++;
    if (list.has(name)) return;
    if (!record?.isLeaving) plan.dropped++;
    plan.stops.push({
      name,
      goal: 'stop',
      action: 'stop',
      group: record?.group.label,
      resources: NO_RESOURCES,
      stranger,
      wasAsListed: false,
      wasMissing: (record?.child ?? stranger) === undefined,
    });
  };
  let steps = 0;
  const judged = new Set<EntryRecord | undefined>();
  for (const child of pool.children().reverse()) {
    const name = child.name ?? child.knownId;
    const record = name === undefined ? undefined : table.records.get(name);
    const isKnown = record !== undefined && record === child.controller;
    if (isKnown ? record.child === child : isOwnStranger(child) && record?.child === undefined) {
      judge(name!, record, isKnown ? undefined : child);
      judged.add(record);
    }
    if (++steps % STRIDE === 0) yield;
  }
  for (const record of [...table.records.values()]) {
    if (!judged.has(record)) judge(record.name, record);
    if (++steps % STRIDE === 0) yield;
  }
}

function actionForStranger({ state }: Child, goal: Goal): Action {
  if (goal === 'restart') return 'replace';
  return state === 'stopped' || state === 'terminating' ? 'revive' : 'none';
}

function isOwnStranger(child: Child): boolean {
  if (child.state === 'dismissing') return false;
  return child.controller !== undefined || (child.name !== undefined && !holdsPopulator(child));
}

/** To stop a supervisor is to stop the loopers and receivers below it. */
function holdsPopulator({ spec, life }: Child): boolean {
  return (
    spec.kind.isPopulator || (life instanceof Engine && life.table.children.toArray().some(holdsPopulator))
  );
}
