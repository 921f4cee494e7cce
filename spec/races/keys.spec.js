// Seeded races of a KeyedSupervisor: a key has one life at a time, and its messages keep their order and are not lost.
import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { fakeClock } from '../support/waiting.js';
import { BACKOFF, FATES, KeyWorld, SAVES, STARTS } from './key-world.js';

const numRuns = Math.ceil(Number(process.env.RACE_RUNS ?? 1500) / 3);
const seed = Number(process.env.RACE_SEED ?? 1);

const KEYS = ['a', 'b', 'c', 'd'];
const script = (table) =>
  fc.array(fc.constantFrom('sync', 'sync', 'slow', ...Object.keys(table)), { minLength: 1 });

const step = fc.record({
  action: fc.oneof(
    { weight: 4, arbitrary: fc.constantFrom('send', 'send', 'call', 'call', 'call', 'callPid', 'waitFor') },
    {
      weight: 1,
      arbitrary: fc.constantFrom('abort', 'abort', 'stop', 'kill', 'crash', 'terminate', 'restart'),
    },
  ),
  key: fc.constantFrom('a', 'a', ...KEYS),
  fate: fc.constantFrom('answer', 'answer', 'answer', 'slow', ...Object.keys(FATES)),
  pick: fc.nat(20),
  then: fc.constantFrom('nothing', 'nothing', 'microtask', 'microtask', 0, 10, 20, 100),
});
const scenario = fc.record({
  idleTimeout: fc.constantFrom(0, 20, 20, Infinity),
  maxChildren: fc.constantFrom(1, 2, 3, Infinity),
  child: fc.record({
    shutdown: fc.constantFrom(100, 100, 2000, 'brutal_kill'),
    maxMailbox: fc.constantFrom(2, 1000),
    drain: fc.boolean(),
  }),
  starts: script(STARTS),
  saves: script(SAVES),
  steps: fc.array(step, { maxLength: 40, size: 'max' }),
  ending: fc.constantFrom('calm', 'calm', 'stop', 'stop', 'kill'),
});

async function play(plan, clock, sender) {
  const world = new KeyWorld(plan, sender);
  await world.open();
  for (const next of plan.steps) {
    world.do(next);
    if (next.then === 'microtask') await null;
    else if (next.then !== 'nothing') await clock.advance(next.then);
  }
  if (plan.ending === 'calm') await expectRest(world, plan, clock);
  const ending = world.end(plan.ending === 'kill' ? 'kill' : 'stop', world.root);
  await clock.advance(100_000);

  expect(world.faults).to.deep.equal([]);
  expect([ending.state, clock.countTimers(), world.registry.registered()]).to.deep.equal(['resolved', 0, []]);
  for (const { key, exit, hasSaved, last, began, supervisor } of world.lives) {
    expect([exit !== undefined, hasSaved], `the end of ${key}`).to.deep.equal([true, true]);
    if (last?.exit.reason === 'crashed' && last.supervisor === supervisor)
      expect(began - last.ended, `the backoff of ${key}`).to.be.at.least(BACKOFF);
  }
  for (const message of world.messages) {
    const { number, key, life } = message;
    expect(allowedEnds(message, world, plan), `message ${number}`).to.include(endOf(message));
    if (life === undefined) continue;
    // One of those may have been handed to the child already.
    const ahead = world.messages
      .slice(0, number)
      .filter((one) => one.key === key && one.sentBeforeBegun > number);
    expect(ahead.length, `the messages ahead of ${number}`).to.be.at.most(plan.child.maxMailbox);
  }
  return world;
}

/** Once all is done, only idle children are left, and every place can be had. */
async function expectRest(world, { idleTimeout, maxChildren }, clock) {
  world.isCalm = true;
  await clock.advance(100_000);
  expect(clock.countTimers(), 'timers at rest').to.equal(0);
  if (idleTimeout < Infinity) expect(world.supervisor.whichChildren()).to.deep.equal([]);
  const calls = ['w', 'x', 'y', 'z'].map((key) => world.submit('call', key, 'slow'));
  await clock.advance(100_000);
  expect(calls.map(endOf)).to.deep.equal(calls.map((_, n) => (n < maxChildren ? 'done' : 'MAX_CHILDREN')));
}

function endOf({ verb, number, outcome, life, wasRefused, error }) {
  if (verb === 'send') return error?.code ?? (wasRefused ? 'NOT_ALIVE' : life ? 'done' : 'dropped');
  if (outcome.state === 'pending') return 'pending';
  if (outcome.state === 'resolved') return verb === 'waitFor' || outcome.value === number ? 'done' : 'wrong';
  return outcome.value.name === 'AbortError' ? 'aborted' : outcome.value.code;
}

/** A message is handled, unless one of these things happened to it. */
function allowedEnds(message, { lives, endings }, { maxChildren, child }) {
  const { number, key, life, supervisor, timeout, controller, waitingBefore } = message;
  const ends = ['done'];
  if (timeout < Infinity) ends.push('TIMEOUT');
  if (controller.signal.aborted) ends.push('aborted');
  if (life !== undefined)
    return ['crashed', 'killed'].includes(life.exit.reason) ? [...ends, 'NOT_ALIVE'] : ends;

  if (maxChildren < Infinity) ends.push('MAX_CHILDREN');
  if (waitingBefore >= child.maxMailbox) ends.push('MAILBOX_FULL');
  const waitedFor = lives.filter(
    (one) => one.key === key && one.lastBegun < number && number <= one.lastSent,
  );
  if (waitedFor.some(({ wasReady }) => !wasReady)) ends.push('START_FAILED', 'dropped');
  if (supervisor === undefined) return [...ends, 'NOT_FOUND', 'NOT_ALIVE', 'dropped', 'START_FAILED'];
  const { wasKilled, took, firstRefused } = endings.get(supervisor);
  if (number >= firstRefused) ends.push('NOT_ALIVE');
  if (wasKilled || child.shutdown === 'brutal_kill' || took >= child.shutdown)
    ends.push('NOT_ALIVE', 'dropped');
  return ends;
}

describe('keys under races', () => {
  it(`keep every rule in ${numRuns} random scenarios (seed ${seed})`, async function () {
    this.timeout(0);
    const sender = new AsyncLocalStorage();
    const seen = { handled: 0, idleStops: 0, evictions: 0, crashes: 0, failedStarts: 0, lateSaves: 0 };
    const property = fc.asyncProperty(scenario, async (plan) => {
      try {
        const { messages, lives } = await play(plan, fakeClock(), sender);
        seen.handled += messages.filter(({ life }) => life).length;
        for (const { wasIdle, wasEvicted, wasReady, exit } of lives) {
          if (wasIdle) seen[wasEvicted ? 'evictions' : 'idleStops']++;
          if (exit.reason === 'crashed') seen[wasReady ? 'crashes' : 'failedStarts']++;
          if (wasIdle && exit.abandoned) seen.lateSaves++;
        }
      } finally {
        sinon.restore();
      }
    });
    await fc.assert(property, { numRuns, seed, includeErrorInReport: true }).finally(() => sender.disable());
    for (const [what, count] of Object.entries(seen)) expect(count, what).to.be.above(numRuns / 10);
  });
});
