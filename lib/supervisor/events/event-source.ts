import { aFunction, checkValue, oneOf } from '../../core/validation/rules.js';
import { lifeOf, Pid } from '../../core/child/pid.js';
import type { Hub, LifeWithHub } from './event-bus.js';

const anEvent = oneOf('start', 'exit', 'restart', 'abandon', 'giveUp', 'populate', 'populateError');

/** A Pid with typed events. A listener that throws or rejects is logged, and disturbs nothing. */
export abstract class EventSource<Events, Message = unknown, Reply = unknown> extends Pid<Message, Reply> {
  on<E extends keyof Events & string>(event: E, listener: (payload: Events[E]) => unknown): this {
    this.#hub('on', event, listener).add('on', event, listener);
    return this;
  }

  once<E extends keyof Events & string>(event: E, listener: (payload: Events[E]) => unknown): this {
    this.#hub('once', event, listener).add('once', event, listener);
    return this;
  }

  off<E extends keyof Events & string>(event: E, listener: (payload: Events[E]) => unknown): this {
    this.#hub('off', event, listener).remove(event, listener);
    return this;
  }

  /** @internal For `once` and `on` of node:events, which call it. */
  removeListener(event: keyof Events & string, listener: () => unknown): this {
    return this.off(event, listener);
  }

  #hub(where: string, event: unknown, listener: unknown): Hub {
    // It is never emitted, but those two listen for it.
    if (event !== 'error') checkValue(where, 'the event', event, anEvent);
    checkValue(where, 'the listener', listener, aFunction);
    return (lifeOf(this) as LifeWithHub).hub;
  }
}
