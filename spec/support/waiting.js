import { performance } from 'node:perf_hooks';
import { setImmediate, setTimeout } from 'node:timers';
import { expect } from 'chai';
import sinon from 'sinon';
import { PopulatorError } from 'populator';

// The timers imported above stay real under a fake clock.
const turn = () => new Promise((resolve) => setImmediate(resolve));

/** Resolves once all that waits only for promises or for a turn of the event loop has happened. */
export async function quiet() {
  for (let calm = 0, turns = 0; calm < 2; turns++) {
    if (turns > 100_000) throw new Error('It never became quiet.');
    await turn();
    calm = process.getActiveResourcesInfo().includes('Immediate') ? 0 : calm + 1;
  }
}

/** A fake clock whose `advance(ms)` lets all become quiet around each timer. It is restored after the test. */
export function fakeClock() {
  const clock = sinon.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'performance', 'Date'] });
  clock.advance = async (ms) => {
    await quiet();
    let isOver = false;
    clock.setTimeout(() => (isOver = true), ms);
    while (!isOver) {
      clock.next();
      await quiet();
    }
    clock.tick(0);
    await quiet();
  };
  return clock;
}

/** For real threads, processes, files and servers: waits until `condition` gives something truthy. */
export async function eventually(condition, timeout = 30_000) {
  const deadline = performance.now() + timeout;
  for (;;) {
    const result = await condition();
    if (result) return result;
    if (performance.now() > deadline) throw new Error(`Never came true: ${condition}`);
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
}

/** A promise that the test settles, by `open(value)` or `fail(error)`. */
export function gate() {
  let open, fail;
  const promise = new Promise((resolve, reject) => ([open, fail] = [resolve, reject]));
  return Object.assign(promise, { open, fail });
}

export const never = () => new Promise(() => {});

/** Shows how a promise stands, as `state` and `value`, without waiting for it. */
export function watch(promise) {
  const watched = { state: 'pending', value: undefined };
  promise.then(
    (value) => Object.assign(watched, { state: 'resolved', value }),
    (value) => Object.assign(watched, { state: 'rejected', value }),
  );
  return watched;
}

/** Resolves to the PopulatorError that a promise rejects with, or a function throws, and checks its code. */
export async function failure(action, code) {
  let result;
  try {
    result = await (typeof action === 'function' ? action() : action);
  } catch (error) {
    expect(error).to.be.instanceOf(PopulatorError);
    expect(error.code, error.message).to.equal(code);
    return error;
  }
  expect.fail(`Expected ${code}, but it gave ${result?.constructor?.name ?? result}.`);
}
