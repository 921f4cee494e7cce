import type { Engine } from '../../supervisor/engine/engine.js';
import type { EventBus } from '../../supervisor/events/event-bus.js';
import type { PopulatorEvents, SupervisorEvents } from '../../supervisor/events/events.js';
import type { AnySettings } from '../populator-settings.js';
import { PoolView } from './pool-view.js';
import { RecordTable } from './record-table.js';

/** How a looper or receiver takes part in its passes. */
export interface PassListener {
  /** The same for all its passes. */
  readonly bus: EventBus;
  /** The pass has only long waits left, and the next may begin. */
  onYield(): void;
  /** An entry is due for another try at this time. */
  onRetryAt(time: number): void;
  /** A change that was deferred may now be possible. */
  onUnblocked(): void;
}

/** What a pass goes by. Records keep it, so it holds neither the list nor the work. */
export class PassContext {
  readonly settings: AnySettings;
  readonly pool: PoolView;
  readonly table: RecordTable;
  readonly listener: PassListener | undefined;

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
  }

  emit<E extends keyof PopulatorEvents>(event: E, payload: SupervisorEvents[E]): void {
    const { bus } = this.pool.supervisor;
    const own = this.listener?.bus;
    if (bus.isHeard(event) || own?.isHeard(event)) bus.emit(event, payload, own);
  }

  onUnblocked(): void {
    this.listener?.onUnblocked();
  }
}
