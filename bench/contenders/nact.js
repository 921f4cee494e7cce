import { equal, rejects } from 'node:assert/strict';
import nact from 'nact';
import { countdown, heap, timeCalls, timeEach } from '../meters.js';

const echo = (state, message, context) => nact.dispatch(context.sender, message);
const boom = new Error('boom');

// Named, since nact is slower at making up names of its own.
const fill = (system, count, behaviour, options) =>
  Array.from({ length: count }, (_, n) =>
    nact.spawn(system, behaviour, `a${n}`, { initialState: n, ...options }),
  );

/** Its fastest way: stopping the system drops the actors, and runs none of their `afterStop` hooks. */
export async function idle(count) {
  const system = nact.start();
  let actors;
  const time = await timeEach(count, () => {
    actors = fill(system, count, echo);
    nact.stop(system);
  });
  await rejects(nact.query(actors.at(-1), 0, 5000), /stopped/);
  return { time };
}

export function memory(count) {
  const system = nact.start();
  const before = heap();
  equal(fill(system, count, echo).length, count);
  const bytes = (heap() - before) / count;
  nact.stop(system);
  return { bytes };
}

export async function restart(count) {
  const system = nact.start();
  const { tick, done } = countdown(2 * count);
  const fragile = () => {
    throw boom;
  };
  const actors = fill(system, count, fragile, {
    initialStateFunc: tick,
    onCrash: (message, error, context) => context.reset,
  });
  const time = await timeEach(count, () => (actors.forEach((actor) => nact.dispatch(actor, 'crash')), done));
  nact.stop(system);
  return { time };
}

export async function call(count) {
  const system = nact.start();
  const [actor] = fill(system, 1, echo);
  const time = await timeCalls(count, 1, (n) => nact.query(actor, n, 5000));
  nact.stop(system);
  return { time };
}
