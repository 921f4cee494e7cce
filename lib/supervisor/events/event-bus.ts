import { EventEmitter } from 'eventemitter3';
import type { Exit } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { callSafely, soon } from '../../core/promises.js';
import type { Child } from '../engine/child.js';
import type { SupervisorEvents } from './events.js';

type EventName = keyof SupervisorEvents;
type Listener = (event: never) => unknown;

/** A life that has events. */
export interface LifeWithBus extends Life {
  readonly bus: EventBus;
}

/**
 * Is told of exits and restarts in the middle of the change, with no event made and no id generated, which costs
 * far less than a listener. So it is never the user's code, and it must neither throw nor change anything.
 */
export interface ChildObserver {
  /** Workers are left out, so that they start no slower. */
  onSupervisorStart?(life: Life): void;
  onExit(child: Child, exit: Exit): void;
  onRestart(child: Child): void;
  /** Each event that is emitted anyway, as those of passes are. A listener for them would slow every `isHeard`. */
  onEvent(event: EventName, payload: unknown, origin: Life, duration: number | undefined): void;
}

/**
 * Carries the events of one life to its listeners and to those of its ancestors.
 * Listeners are the user's code, so they run in a microtask, after the change in hand and in order.
 */
export class EventBus {
  readonly #life: Life;
  readonly #parent: EventBus | undefined;
  #emitter: EventEmitter | undefined;
  #observers: ChildObserver[] | undefined;

  constructor(life: Life) {
    this.#life = life;
    this.#parent = (life.owner.parent as LifeWithBus | undefined)?.bus;
  }

  add(how: 'on' | 'once', event: string, listener: Listener): void {
    const life = this.#life;
    const guarded = (payload: unknown): unknown =>
      callSafely(
        () => life.scope.context.run(() => listener.call(life.pid, payload as never)),
        (error) => life.report(`has a listener for ${event} that failed`, error),
      );
    (this.#emitter ??= new EventEmitter())[how](event, Object.assign(guarded, { listener }));
  }

  remove(event: string, listener: Listener): void {
    for (const guarded of this.#emitter?.listeners(event) ?? []) {
      if ('listener' in guarded && guarded.listener === listener) this.#emitter?.off(event, guarded);
    }
  }

  /** For the whole subtree, and for as long as this life lasts. */
  observe(observer: ChildObserver): void {
    (this.#observers ??= []).push(observer);
  }

  tellSupervisorStart(life: Life): void {
    this.#observers?.forEach((observer) => observer.onSupervisorStart?.(life));
    this.#parent?.tellSupervisorStart(life);
  }

  tellExit(child: Child, exit: Exit): void {
    if (this.#observers !== undefined) for (const observer of this.#observers) observer.onExit(child, exit);
    this.#parent?.tellExit(child, exit);
  }

  tellRestart(child: Child): void {
    if (this.#observers !== undefined) for (const observer of this.#observers) observer.onRestart(child);
    this.#parent?.tellRestart(child);
  }

  /** Whether anyone listens, so that a payload is worth making. */
  isHeard(event: EventName): boolean {
    return (this.#emitter?.listenerCount(event) ?? 0) > 0 || (this.#parent?.isHeard(event) ?? false);
  }

  /** An ancestor that this bus shares with `also` hears the event once. `duration` is that of the work behind it. */
  emit<E extends EventName>(
    event: E,
    payload: SupervisorEvents[E],
    also?: EventBus,
    duration?: number,
  ): void {
    soon(() => {
      const buses = also === undefined ? this.#lineage() : new Set([...this.#lineage(), ...also.#lineage()]);
      for (const bus of buses) {
        bus.#observers?.forEach((observer) => observer.onEvent(event, payload, this.#life, duration));
        bus.#emitter?.emit(event, payload);
      }
    });
  }

  #lineage(): EventBus[] {
    return this.#parent === undefined ? [this] : [this, ...this.#parent.#lineage()];
  }
}
