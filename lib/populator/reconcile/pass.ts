import { setImmediate } from 'node:timers';
import type { Owner } from '../../core/child/life.js';
import { Deferred } from '../../core/promises.js';
import { SerialQueue } from '../../core/serial-queue.js';
import { now, Timer } from '../../core/time/clock.js';
import { paced } from '../../core/time/pacing.js';
import { PartitionEngine } from '../../dynamic/partition-engine.js';
import type { Engine } from '../../supervisor/engine/engine.js';
import type { PopulateReport } from '../../supervisor/events/events.js';
import type { AnySettings } from '../populator-settings.js';
import { Edit, emptyReport } from '../rollout/edit.js';
import { Executor } from '../rollout/executor.js';
import { performInCluster } from '../rollout/in-cluster.js';
import { type EntryOwner, newSlots, type Slots } from '../rollout/owner.js';
import { RecordTable } from '../rollout/table.js';
import { checkRemovals, compare, type PassScope } from './compare.js';
import { type Desired, type NameIndex, readDesired } from './desired.js';
import { planFor, type PopulatePlan } from './plan.js';
import { PoolView } from './pool-view.js';
import { write } from './write.js';

/** How long a pass that is waiting keeps the next list out. */
const TURN_MS = 1000;

/** What all populators of one supervisor share. One pass at a time reads its list, and one at a time writes. */
interface Shared {
  readonly executor: Executor;
  readonly turns: SerialQueue;
  readonly writes: SerialQueue;
  /** The calls of `Populator.run` count their steps together, as one may go on with the rollout of another. */
  readonly slots: Slots;
  index?: NameIndex;
}

/** By the supervisor's owner, which is the same for each of its lives. */
const sharedBy = new WeakMap<Owner, Shared>();

/** What a populator keeps from one pass to the next, and hands on to its next life. */
export interface Memory {
  /** The latest list that was accepted. */
  list?: Desired;
  shared?: Shared;
}

export interface PassOptions {
  /** Goes by the latest list that was accepted, and does not ask the source. */
  readonly usesLastList?: boolean;
  /** Says which part of the list to deal with. It may refuse the pass by throwing. */
  readonly scopeIn?: (list: Desired) => PassScope;
  readonly restart?: { readonly isLatest: boolean; readonly slots?: Slots };
  /** Whether to wait for, and report, the wishes that an earlier pass is still watching. */
  readonly isAwaited?: boolean;
  /** Called before the list is written, which it may refuse by throwing, and after. */
  readonly onRead?: (list: Desired) => Promise<void> | void;
  readonly onWritten?: () => Promise<void> | void;
  /** Called when the next list may come, though this pass is not over. */
  readonly onYield?: () => void;
}

/** One pass: it reads and checks the list, writes the wishes that differ, and watches those names for its report. */
export class Pass {
  readonly supervisor: Engine;
  readonly settings: AnySettings;
  readonly edit: Edit;
  /** How many milliseconds it took, not counting the wait for its turn. */
  duration: number | undefined;
  readonly #memory: Memory;
  readonly #shared: Shared;

  constructor(owner: EntryOwner, memory: Memory, settings: AnySettings, supervisor: Engine) {
    this.supervisor = supervisor;
    this.settings = settings;
    this.edit = new Edit(owner);
    this.#memory = memory;
    this.#shared = sharedFor(supervisor, memory.shared);
  }

  get executor(): Executor {
    return this.#shared.executor;
  }

  async run(options: PassOptions = {}): Promise<PopulateReport> {
    const { supervisor, edit, executor } = this;
    const turn = new Deferred<void>();
    await new Promise<void>((begin) => void this.#shared.turns.run(() => (begin(), turn.promise)));
    const began = now();
    const letNextIn = (): void => (turn.resolve(), options.onYield?.());
    // Replacements that need no waiting are over within this turn of the event loop, and keep the next list out.
    edit.onLongWait = () => void ((edit.onLongWait = undefined), setImmediate(letNextIn));
    edit.restart = options.restart && { ...options.restart, halted: new Set() };
    const unhook = supervisor.onExit(() => executor.queueAll());
    let timer: Timer | undefined;
    try {
      if (!(await this.#readAndWrite(options))) return emptyReport(true);
      timer = new Timer(TURN_MS, letNextIn);
      await Promise.all([executor.follow(edit), options.onWritten?.()]);
      await this.#awaitEarlier();
    } finally {
      edit.onLongWait = undefined;
      timer?.cancel();
      turn.resolve();
      unhook();
    }
    this.#checkOpen();
    this.duration = now() - began;
    return edit.report();
  }

  /** A plan changes nothing, so it need not wait for its turn. */
  async plan(): Promise<PopulatePlan> {
    return planFor(await this.#read(), this.settings, new PoolView(this.supervisor), this.executor.table);
  }

  /** Writes a part of a list, by default of the latest. Resolves to false if a pause has come first. */
  write(scope: PassScope, fresh?: Desired, isAwaited = true): Promise<boolean> {
    const { edit, executor } = this;
    const [{ owner }, memory, shared] = [edit, this.#memory, this.#shared];
    return shared.writes.run(async () => {
      const { table } = executor;
      const [list, pool] = [fresh ?? memory.list!, new PoolView(this.supervisor)];
      const settings = fresh === undefined ? owner.settings : this.settings;
      this.#checkOpen();
      const comparison = { records: table.records, pool, settings, edit };
      const found = await paced(compare(list, scope, comparison), owner.closing.signal);
      this.#checkOpen();
      if (owner.share === undefined) checkRemovals(found.dropped, found.owned, settings);
      if (owner.loop?.settings.stationary) return false;
      // Steps that are under way for another supervisor must not keep the slots of this one.
      if (owner.table !== table) owner.slots = owner.loop ? newSlots() : shared.slots;
      owner.groupSizes = found.groupSizes;
      [owner.settings, owner.table, table.pool] = [settings, table, pool];
      [memory.shared, memory.list, shared.index] = [shared, owner.loop && list, list.index];
      await executor.holding(() =>
        paced(write(found, { executor, edit, restart: scope.restart, isAwaited })),
      );
      return true;
    });
  }

  /** Kept out of `run`, which may wait for long and would hold the list in memory meanwhile. */
  async #readAndWrite({ usesLastList, scopeIn, isAwaited, onRead }: PassOptions): Promise<boolean> {
    const list = await this.#read(usesLastList ? this.#memory.list : undefined);
    const scope = scopeIn?.(list) ?? {};
    if (onRead !== undefined) await onRead(list);
    return this.write(scope, list, isAwaited);
  }

  async #read(known?: Desired): Promise<Desired> {
    const { supervisor } = this;
    // Once the supervisor has children, waiting for its boot could deadlock: a child's `start` may be making this pass.
    if (supervisor instanceof PartitionEngine || supervisor.table.children.size === 0) {
      await supervisor.waitForBoot();
    }
    this.#checkOpen();
    return (
      known ?? readDesired(this.settings, this.edit.owner.closing.signal, supervisor, this.#shared.index)
    );
  }

  /** Waits for the passes that were watching the same wishes, and reports what they have left undone. */
  async #awaitEarlier(): Promise<void> {
    const { edit, executor } = this;
    edit.earlier.delete(edit);
    if (edit.earlier.size === 0) return;
    edit.onLongWait?.();
    await Promise.all([...edit.earlier].map((earlier) => executor.follow(earlier)));
    const own = new Set(edit.wishes.map(({ name }) => name));
    for (const { name, outcome } of [...edit.earlier].flatMap(({ wishes }) => wishes)) {
      const { wish, failure } =
        (['failed', 'deferred'].includes(outcome) && executor.table.records.get(name)) || {};
      if (wish?.version === undefined || own.has(name) || edit.unchanged === 0) continue;
      own.add(name);
      edit.unchanged--;
      edit.note(name, failure ? 'failed' : 'deferred', failure?.error);
    }
    edit.earlier.clear();
  }

  #checkOpen(): void {
    this.edit.owner.closing.signal.throwIfAborted();
    if (!this.supervisor.isOpen) throw this.supervisor.notAlive();
  }
}

/** A supervisor that has no records yet takes over the `earlier` records, if their supervisor has exited. */
function sharedFor(supervisor: Engine, earlier: Shared | undefined): Shared {
  const before = earlier?.executor.table.pool.supervisor;
  if (!sharedBy.has(supervisor.owner) && before?.alive === false) {
    sharedBy.delete(before.owner);
    sharedBy.set(supervisor.owner, earlier!);
  } else if (!sharedBy.has(supervisor.owner)) {
    const executor = new Executor(new RecordTable(new PoolView(supervisor)), performInCluster);
    sharedBy.set(supervisor.owner, {
      executor,
      turns: new SerialQueue(),
      writes: new SerialQueue(),
      slots: newSlots(),
    });
  }
  return sharedBy.get(supervisor.owner)!;
}
