import type { PopulatorError } from '../../core/errors.js';
import { type Claim, clash, type Label } from './callbacks.js';
import type { PassContext } from './context.js';
import { type Change, checkRemovals, type Plan } from './plan.js';
import type { EntryRecord } from './record.js';

/** What a pass would do. */
export interface PopulatePlan {
  readonly start: string[];
  readonly stop: string[];
  readonly replace: string[];
  readonly restart: string[];
  readonly unchanged: number;
  /** The names whose change would have to wait, or cannot be told. The key is there only when there are some. */
  readonly deferred?: string[];
  /** The error for which the pass would be refused. It would then do none of the above. */
  readonly refused?: PopulatorError;
}

/** @internal What would come of a plan, if each step that it takes went well. */
export function forecast(plan: Plan, context: PassContext): PopulatePlan {
  const { stops, changes, unchanged, dropped, owned } = plan;
  const stop = stops.filter(({ wasMissing }) => !wasMissing).map(({ name }) => name);
  const result: Writable<PopulatePlan> = {
    start: [],
    stop: stop.reverse(),
    replace: [],
    restart: [],
    unchanged,
  };
  const waiting = waitingForGroups(plan, context);
  for (const { name, blocker } of changes) if (blocker !== undefined) waiting.add(name);
  addWaitingForResources(waiting, plan, context);

  for (const { name, action, wasMissing } of changes) {
    if (waiting.has(name)) {
      (result.deferred ??= []).push(name);
      // Its old version runs meanwhile.
      if (wasMissing && context.table.records.get(name)?.canRefill) result.start.push(name);
    } else if (action === 'start' || action === 'replace')
      (wasMissing ? result.start : result.replace).push(name);
    else if (action === 'revive' || action === 'restore') result.restart.push(name);
    else result.unchanged++;
  }
  try {
    checkRemovals(dropped, owned, context.settings);
  } catch (error) {
    result.refused = error as PopulatorError;
  }
  return result;
}

function waitingForGroups({ stops, changes }: Plan, { table, settings }: PassContext): Set<string> {
  // A failure holds its group up, and a child that is down stays so, unless the pass deals with that entry.
  const actions = new Map([...stops, ...changes].map(({ name, action }) => [name, action]));
  const isLeftAlone = ({ name }: EntryRecord): boolean => (actions.get(name) ?? 'wait') === 'wait';
  const mustWait = ({ name, action, group: label }: Change): boolean => {
    if (action !== 'replace') return action === 'wait' || typeof action === 'object';
    const [group, record] = [table.findGroup(label), table.records.get(name)];
    if (group === undefined || record === undefined || !(record.isUp || record.canRefill)) return false;
    if (group.blockerOf(record, isLeftAlone) !== undefined) return true;
    const down = group.leftDown().filter((member) => !member.canRefill && isLeftAlone(member));
    return record.isUp && down.length >= (settings.maxUnavailable ?? 1);
  };
  return new Set(changes.filter(mustWait).map(({ name }) => name));
}

/** Adds those that need a resource which another entry keeps, or takes first. */
function addWaitingForResources(
  waiting: Set<string>,
  { stops, changes }: Plan,
  { table }: PassContext,
): void {
  const takers = changes.filter(
    ({ action }) => action === 'start' || action === 'replace' || action === 'revive',
  );
  const needs = new Map([...stops, ...takers].map(({ name, resources }) => [name, resources]));
  const taken = new Map<Label, Claim>();
  /** For each entry, those that need what it is to give up. */
  const heirs = new Map<string, string[]>();
  for (const { name, resources } of takers) {
    for (const claim of resources) {
      const isInTheWay = (other: Claim | undefined): boolean => other !== undefined && clash(claim, other);
      let isOwn = false;
      for (const { name: holder } of table.resources.holdersAgainst(claim)) {
        if (holder === name) isOwn = true;
        else if (needs.get(holder)?.some(isInTheWay) ?? true) waiting.add(name);
        else if (!heirs.get(holder)?.push(name)) heirs.set(holder, [name]);
      }
      if (!isOwn && isInTheWay(taken.get(claim.name))) waiting.add(name);
    }
    if (!waiting.has(name)) for (const claim of resources) taken.set(claim.name, claim);
  }
  for (const name of waiting) for (const heir of heirs.get(name) ?? []) waiting.add(heir);
}

type Writable<T> = { -readonly [K in keyof T]: T[K] };
