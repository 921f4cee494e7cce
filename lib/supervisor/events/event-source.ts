import { lifeOf, Pid } from '../../core/child/pid.js';
import { aFunction, checkValue, oneOf } from '../../core/validation/rules.js';
import type { EventBus, LifeWithBus } from './event-bus.js';

const anEvent = oneOf(
  'start',
  'exit',
  'restart',
  'abandon',
  'giveUp',
  'populate',
  'populateError',
  'replace',
  'entryEnd',
);

/** A Pid with typed events. A listener that throws or rejects is logged, and disturbs nothing. */
export abstract class EventSource<Events, Message = unknown, Reply = unknown> extends Pid<Message, Reply> {
  on<E extends keyof Events & string>(event: E, listener: (payload: Events[E]) => unknown): this {
    this.#bus('on', event, listener).add('on', event, listener);
    return this;
  }

  once<E extends keyof Events & string>(event: E, listener: (payload: Events[E]) => unknown): this {
    this.#bus('once', event, listener).add('once', event, listener);
    return this;
  }

  off<E extends keyof Events & string>(event: E, listener: (payload: Events[E]) => unknown): this {
    this.#bus('off', event, listener).remove(event, listener);
    return this;
  }

  /** @internal For `once` and `on` of node:events, which call it. */
  removeListener(event: keyof Events & string, listener: () => unknown): this {
    return this.off(event, listener);
  }

  #bus(where: string, event: unknown, listener: unknown): EventBus {
    // It is never emitted, but those two listen for it.
    if (event !== 'error') checkValue(where, 'the event', event, anEvent);
    checkValue(where, 'the listener', listener, aFunction);
    return (lifeOf(this) as LifeWithBus).bus;
  }
}
