import type { PopulatorError } from '../../core/errors.js';
import type { PassContext } from './context.js';
import { type Change, checkRemovals, type Plan } from './plan.js';

/** What a pass would do. */
export interface PopulatePlan {
  readonly start: string[];
  readonly stop: string[];
  readonly replace: string[];
  readonly restart: string[];
  readonly unchanged: number;
  /** The names whose change would have to wait. The key is there only when there are some. */
  readonly deferred?: string[];
  /** The error for which the pass would be refused. It would then do none of the above. */
  readonly refused?: PopulatorError;
}

/** @internal What would come of a plan, if each step that it takes went well. */
export function forecast(
  { stops, changes, unchanged, dropped, owned }: Plan,
  context: PassContext,
): PopulatePlan {
  const stop = stops.filter(({ wasMissing }) => !wasMissing).map(({ name }) => name);
  const result = {
    start: [],
    stop: stop.reverse(),
    replace: [],
    restart: [],
    unchanged,
  } as Writable<PopulatePlan>;
  // A failure holds its group up, and a child that is down stays so, unless the pass deals with that entry.
  const acted = new Set(
    [...stops, ...changes].filter(({ action }) => action !== 'wait').map(({ name }) => name),
  );
  const replaced = new Set(changes.filter(({ action }) => action === 'replace').map(({ name }) => name));

  const mustWait = ({ name, group: label }: Change): boolean => {
    const group = context.table.findGroup(label);
    if (group === undefined || !context.table.records.get(name)?.isUp) return false;
    if (label !== undefined && [...group.failed].some((member) => !acted.has(member.name))) return true;
    const down = group.leftDown().filter((member) => !replaced.has(member.name));
    return down.length >= (context.settings.maxUnavailable ?? 1);
  };
  for (const change of changes) {
    const { name, action, wasMissing } = change;
    if (action === 'wait' || (action === 'replace' && mustWait(change))) (result.deferred ??= []).push(name);
    else if (action === 'start' || action === 'replace')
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

type Writable<T> = { -readonly [K in keyof T]: T[K] };
