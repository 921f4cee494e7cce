import { SharedContext } from '../../core/context/async-context.js';
import type { PopulatorError } from '../../core/errors.js';
import { doNothing } from '../../core/promises.js';
import { paced, type Pausable, STRIDE } from '../../core/time/pacing.js';
import type { Child } from '../../supervisor/engine/child.js';
import type { AnySettings } from '../populator-settings.js';
import { Edit, wishFor } from '../rollout/edit.js';
import { Executor } from '../rollout/executor.js';
import type { Result } from '../rollout/result.js';
import { EntryOwner } from '../rollout/owner.js';
import type { EntryRecord, Step } from '../rollout/record.js';
import { RecordTable } from '../rollout/table.js';
import { checkRemovals, compare } from './compare.js';
import type { Desired } from './desired.js';
import type { PoolView } from './pool-view.js';
import { write } from './write.js';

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

/** All that the rules read of a child that is up. */
const RUNNING = { state: 'running', life: { phase: 'running', uptime: Infinity } } as Child;

/** @internal Makes a pass on a copy of the records, in which every step succeeds and none touches a child. */
export async function planFor(
  list: Desired,
  settings: AnySettings,
  pool: PoolView,
  real: RecordTable,
): Promise<PopulatePlan> {
  const [table, moved] = [new RecordTable(pool), new Set<string | undefined>()];
  // By a promise, so that the steps overlap as real ones do.
  const executor = new Executor(
    table,
    (record, _, step) => (moved.add(record.name), Promise.resolve(succeed(record, step))),
  );
  // A blocker is taken to stop blocking once it has started.
  executor.blockers.ask = ({ wish }) => (moved.has(wish!.blocker) ? undefined : wish!.blocker);
  executor.blockers.reportCycles = doNothing;
  const owner = Object.assign(new EntryOwner(settings, new SharedContext()), { table });
  const edit = new Edit(owner);
  await paced(copy(real, executor, owner));
  const found = await paced(compare(list, {}, { records: table.records, pool, settings, edit }));
  owner.groupSizes = found.groupSizes;
  await executor.holding(() => paced(write(found, { executor, edit, isAwaited: true, isPlan: true })));
  await executor.follow(edit);
  owner.close();
  executor.queueAll();

  const { started: start, stopped: stop, replaced: replace, restarted: restart, unchanged } = edit.report();
  const deferred = edit.wishes.flatMap(({ name, outcome }) =>
    ['deferred', 'failed'].includes(outcome) ? name : [],
  );
  const plan = { start, stop, replace, restart, unchanged, ...(deferred.length > 0 && { deferred }) };
  try {
    checkRemovals(found.dropped, found.owned, settings);
    return plan;
  } catch (error) {
    return { ...plan, refused: error as PopulatorError };
  }
}

function* copy(
  { records, groups, held }: RecordTable,
  executor: Executor,
  owner: EntryOwner,
): Pausable<void> {
  const { table } = executor;
  const earlier = new Edit(owner);
  for (const record of [...records.values()]) {
    const { name, wish, failure, history, end } = record;
    const clone = executor.add(name, owner, record.group.label);
    clone.assign(record.lastChild, record.accepted, record.hasBeenReady);
    clone.wish = wish && wishFor(name, earlier, wish.version);
    Object.assign(clone, { end, failure: failure && { ...failure }, history: history && { ...history } });
    // A step that is under way cannot be changed any more, and is taken to succeed too.
    const { step } = record;
    if (step?.wish !== undefined) succeed(clone, step);
    table.hold(clone, step ? ((clone.child && clone.accepted?.resources) ?? []) : held.of(record));
    if (table.records.size % STRIDE === 0) yield;
  }
  for (const { failed, down } of groups.values()) {
    for (const clone of [...failed].map(({ name }) => table.records.get(name)))
      if (clone?.failure) clone.group.failed.add(clone);
    for (const clone of [...down].map(({ name }) => table.records.get(name))) clone?.group.down.add(clone);
  }
}

function succeed(record: EntryRecord, { kind, wish }: Step): Result {
  const { child, accepted, hasBeenReady } = record;
  if (kind === 'evict') return (record.assign(undefined, accepted, hasBeenReady), {});
  if (kind === 'stop') record.assign(undefined, undefined, false);
  else record.assign(RUNNING, kind === 'refill' ? accepted : wish!.version, true);
  record.history = undefined;
  if (kind === 'stop') return { outcome: child === undefined ? 'skipped' : 'stopped' };
  if (kind === 'start') return { outcome: child === undefined ? 'started' : 'replaced' };
  return kind === 'refill' ? {} : { outcome: kind === 'replace' ? 'replaced' : 'restarted' };
}
