import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { PopulatorError } from 'populator';
import { fakeClock, quiet } from '../support/waiting.js';
import { scenario } from './scenarios.js';
import { World } from './world.js';

const numRuns = Number(process.env.RACE_RUNS ?? 1500);
const seed = Number(process.env.RACE_SEED ?? 1);

async function play(plan, clock) {
  const world = new World(plan);
  for (const { action, pick, then } of plan.steps) {
    world.do(action, pick);
    if (then === 'microtask') await null;
    else if (then !== 'nothing') await clock.advance(then);
  }
  const hasConverged = plan.ending === 'calm' && (await expectConvergence(world, clock));

  const stop = world.end(plan.ending === 'kill' ? 'kill' : 'stop');
  await quiet();
  for (let waited = 0; stop.state === 'pending' && waited < 10_000; waited += 10) await clock.advance(10);
  expect(stop.state, 'the stop').to.equal('resolved');
  // The scripts are short, so a root that has spent its budget has met a loop.
  expect(stop.value?.error?.message ?? '').not.to.contain('300 restarts');
  expectNothingLeft(world);
  world.hurry();
  await quiet();
  expect(clock.countTimers(), 'timers').to.equal(0);
  expectNothingLeft(world);

  expect(
    world.promises.filter(({ state }) => state === 'pending'),
    'unsettled promises',
  ).to.have.length(0);
  for (const { state, value } of world.promises) {
    if (state === 'rejected' && !(value instanceof PopulatorError)) throw value;
  }
  const unreported = world.overlapped.filter(({ pid }) => !world.abandoned.has(pid));
  expect(
    unreported.map(({ name }) => name),
    'ids with two lives',
  ).to.deep.equal([]);
  expect(world.disturbed, 'unchanged entries that a pass restarted').to.deep.equal([]);
  return hasConverged;
}

async function expectConvergence(world, clock) {
  world.isCalm = true;
  await clock.advance(130_000);
  // Only a failed boot or a child's maxAttempts ends the root.
  if (!world.root?.alive) return false;
  expect(world.poolContents()).to.have.members(world.list.map(({ name, version }) => `${name} v${version}`));
  const running = world.lives.filter(({ pid }) => pid.alive);
  const lives = world.lives.length;
  await clock.advance(60_000);
  expect([world.lives.length, running.every(({ pid }) => pid.alive)], 'a calm pass').to.deep.equal([
    lives,
    true,
  ]);
  return true;
}

function expectNothingLeft(world) {
  expect(
    world.lives.filter(({ pid }) => pid.alive).map(({ name }) => name),
    'children',
  ).to.deep.equal([]);
  expect(world.registry.registered(), 'names').to.deep.equal([]);
  // One stays, to hear late errors.
  expect(world.emitter.listenerCount('error'), 'listeners').to.be.at.most(1);
}

describe('under races', () => {
  it(`every invariant holds in ${numRuns} random scenarios (seed ${seed})`, async function () {
    this.timeout(0);
    let converged = 0;
    const property = fc.asyncProperty(scenario, async (plan) => {
      const clock = fakeClock();
      try {
        if (await play(plan, clock)) converged++;
      } finally {
        sinon.restore();
      }
    });
    await fc.assert(property, { numRuns, seed, includeErrorInReport: true });

    expect(converged, 'scenarios in which convergence was checked').to.be.above(numRuns / 2);
  });

  it('Node exits by itself after the stop', async () => {
    const script = join(import.meta.dirname, 'real-time.js');
    const { stdout, stderr } = await promisify(execFile)(process.execPath, [script], { timeout: 25_000 });
    expect([Number(stdout) > 100, stderr]).to.deep.equal([true, '']);
  });
});
