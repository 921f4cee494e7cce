import type { Life } from '../../core/child/life.js';
import type { SharedContext } from '../../core/context/async-context.js';
import type { EventBus } from '../../supervisor/events/event-bus.js';
import type { PopulatorEvents, SupervisorEvents } from '../../supervisor/events/events.js';
import type { AnySettings } from '../populator-settings.js';
import type { PoolView } from '../reconcile/pool-view.js';
import type { Share } from '../reconcile/share.js';
import type { Label } from './resources.js';

/** Counts the steps that are under way, for `concurrency`, or for a `limit` in its place. */
export interface Slots {
  running: number;
  readonly limit?: number;
  /** The key of a separate wait list for children that are down, so that a rollout cannot keep them from a slot. */
  readonly whileDown?: symbol;
}

export const newSlots = (): Slots => ({ running: 0, whileDown: Symbol() });

/** What the names of a looper or receiver need of it. */
export interface Loop extends Pick<Life, 'report'> {
  readonly bus: EventBus;
  /** As they are now, which no pass may have read yet. */
  readonly settings: AnySettings;
  /** Whether its latest try at reading the list failed, or was refused. */
  readonly isListStale: boolean;
  /** Brings a pass now, or at that time at the latest. */
  trigger(): void;
  retryAt(time: number): void;
}

/** The populator that is in charge of a name: a looper, a receiver, or one call of `Populator.run`. */
export class EntryOwner {
  /** The settings now in force: those of its latest pass, unless it was paused since. */
  settings: AnySettings;
  /** The records of the supervisor that it fills now. */
  table: { readonly pool: PoolView } | undefined;
  slots = newSlots();
  /** For a `maxUnavailable` that is a share: how many members of each group have been ready. */
  groupSizes: ReadonlyMap<Label | undefined, number> | undefined;
  isClosed = false;
  share: Share | undefined;
  /** Where its steps run. */
  readonly context: SharedContext;
  readonly loop: Loop | undefined;
  readonly closing = new AbortController();

  constructor(settings: AnySettings, context: SharedContext, loop?: Loop) {
    this.settings = settings;
    this.context = context;
    this.loop = loop;
  }

  emit<E extends keyof PopulatorEvents>(event: E, payload: SupervisorEvents[E]): void {
    const [{ bus }, own] = [this.table!.pool.supervisor, this.loop?.bus];
    if (bus.isHeard(event) || own?.isHeard(event)) bus.emit(event, payload, own);
  }

  /** The records outlive their owner, so this drops the user's functions, which may hold on to a whole list. */
  close(): void {
    const { minUptime, rerun } = this.settings;
    this.settings = { minUptime, rerun, stationary: true } as AnySettings;
    this.isClosed = true;
    this.closing.abort();
  }
}
