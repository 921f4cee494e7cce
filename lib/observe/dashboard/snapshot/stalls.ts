import { FunctionLife } from '../../../core/child/function-life.js';
import type { Life } from '../../../core/child/life.js';
import { Engine } from '../../../supervisor/engine/engine.js';

/**
 * Finds the children that stay at one message, by looking at them from time to time. So a message costs no reading
 * of the clock, and each time is a lower bound.
 */
export class Stalls {
  readonly #sightings = new WeakMap<Life, { handled: number; since: number }>();

  /** How long the child has been seen at its present message. */
  look(life: Life, time: number): number {
    const { queue } = life;
    if (queue === undefined || life instanceof Engine || !life.wasReady) return 0;
    // Of a thread or fork, only the messages that it has yet to take or to answer are known here.
    const isBusy = life instanceof FunctionLife ? life.isHandling : queue.size > 0;
    if (!isBusy) {
      if (!(life instanceof FunctionLife)) this.#sightings.delete(life);
      return 0;
    }
    const sighting = this.#sightings.get(life);
    if (sighting?.handled === queue.handled) return Math.max(0, Math.round(time - sighting.since));
    this.#sightings.set(life, { handled: queue.handled, since: time });
    return 0;
  }
}
