import type { Engine } from '../../supervisor/engine/engine.js';
import type { EventBus } from '../../supervisor/events/event-bus.js';
import type { PopulatorEvents, SupervisorEvents } from '../../supervisor/events/events.js';
import type { AnySettings } from '../populator-settings.js';
import { PoolView } from './pool-view.js';
import { RecordTable } from './record-table.js';

/** How a looper or receiver takes part in its passes. */
export interface PassListener {
  readonly bus: EventBus;
  /** An entry is due for another try at this time. */
  onRetryAt(time: number): void;
  /** A change that was deferred may now be possible. */
  onUnblocked(): void;
}

/** What a record keeps of the pass that last dealt with it. The settings may hold on to a whole list. */
export class RecordOwner {
  readonly table: RecordTable;
  readonly listener: PassListener | undefined;
  readonly minUptime: number;
  readonly rerun: boolean;
  readonly #bus: EventBus;

  constructor(
    { minUptime = 0, rerun = true }: AnySettings,
    table: RecordTable,
    bus: EventBus,
    listener?: PassListener,
  ) {
    this.table = table;
    this.listener = listener;
    this.minUptime = minUptime;
    this.rerun = rerun;
    this.#bus = bus;
  }

  isLike(other: RecordOwner): boolean {
    return (
      this.listener === other.listener && this.minUptime === other.minUptime && this.rerun === other.rerun
    );
  }

  emit<E extends keyof PopulatorEvents>(event: E, payload: SupervisorEvents[E]): void {
    const own = this.listener?.bus;
    if (this.#bus.isHeard(event) || own?.isHeard(event)) this.#bus.emit(event, payload, own);
  }
}

/** What a pass goes by. */
export class PassContext {
  readonly settings: AnySettings;
  readonly pool: PoolView;
  readonly table: RecordTable;
  readonly listener: PassListener | undefined;
  readonly owner: RecordOwner;

  constructor(
    settings: AnySettings,
    supervisor: Engine,
    listener?: PassListener,
    earlierTable?: RecordTable,
  ) {
    this.settings = settings;
    this.pool = new PoolView(supervisor);
    this.table = RecordTable.of(supervisor, earlierTable);
    this.listener = listener;
    this.owner = new RecordOwner(settings, this.table, supervisor.bus, listener);
  }
}
