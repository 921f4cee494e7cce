// Seeded races of a Pool and a TaskSupervisor: every job settles once, none runs twice, and none is lost.
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { Pool, Populator, TaskSupervisor, worker } from 'populator';
import { fakeClock, never, quiet, watch } from '../support/waiting.js';

const numRuns = Math.ceil(Number(process.env.RACE_RUNS ?? 1500) / 4);
const seed = Number(process.env.RACE_SEED ?? 1);

const FATES = {
  answer: () => {},
  slow: (self) => self.sleep(30),
  long: (self) => self.sleep(300),
  throw: () => Promise.reject(new Error('thrown')),
  crash: (self) => self.crash(new Error('crashed')),
  exit: (self) => self.exit(),
  crashLater: (self) => void Promise.resolve().then(() => self.crash(new Error('crashed'))),
  hang: never,
};

const step = fc.record({
  action: fc.constantFrom('job', 'job', 'job', 'job', 'abort', 'kill', 'stop', 'terminate', 'resize'),
  fate: fc.constantFrom('answer', 'slow', ...Object.keys(FATES)),
  pick: fc.nat(20),
  then: fc.constantFrom('nothing', 'nothing', 'microtask', 0, 20, 100),
});
const scenario = fc.record({
  kind: fc.constantFrom('template', 'populated', 'overlapping', 'tasks'),
  drain: fc.boolean(),
  steps: fc.array(step, { maxLength: 40, size: 'max' }),
  ending: fc.constantFrom('calm', 'calm', 'stop', 'kill'),
});

class JobWorld {
  jobs = [];
  begun = [];
  /** The Pids that a step or a job has ended in a way that may cost the job in hand. */
  harmed = new Set();
  mostAtOnce = 0;
  #version = 0;
  #atWork = new Set();

  async open({ kind, drain }) {
    this.kind = kind;
    const handle = (self, job) => job(self);
    this.spec = (overlap) => worker({ handle }, { shutdown: 100, backoff: { min: 10, max: 50 }, overlap });
    const options = { logger: false, drain };
    if (kind === 'tasks') this.root = await TaskSupervisor.start({ ...options, concurrency: 2 });
    else
      this.root = await Pool.start(
        kind === 'template' ? { ...options, size: 2, template: this.spec() } : options,
      );
    await this.resize(2);
  }

  async resize(size) {
    if (this.kind === 'template') return this.root.resize(size);
    if (this.kind === 'tasks') return;
    const list = Array.from({ length: size }, (_, n) => ({
      name: `child ${n}`,
      version: this.#version++ >> 2,
    }));
    const childSpec = () => this.spec(this.kind === 'overlapping');
    return Populator.run({ supervisor: this.root, desiredChildren: () => list, childSpec, minUptime: 10 });
  }

  do({ action, fate, pick }) {
    const children = this.root.whichChildren();
    const child = children[pick % children.length];
    const isHarmful = action === 'kill' || (this.kind === 'tasks' && ['stop', 'terminate'].includes(action));
    if (isHarmful) this.harmed.add(child?.pid);
    if (action === 'job') this.#submit(fate, fate === 'hang' || pick % 4 === 0 ? pick * 10 : Infinity);
    else if (action === 'abort') this.jobs[pick % this.jobs.length]?.controller.abort();
    else if (action === 'resize') watch(this.resize(pick % 4));
    else if (action === 'terminate') child && watch(this.root.terminateChild(child.id));
    else void child?.pid?.[action]();
  }

  #submit(fate, timeout) {
    const job = { number: this.jobs.length, fate, timeout, controller: new AbortController() };
    const work = async (self) => {
      job.wasLate ||= job.outcome?.state === 'rejected';
      job.hadCompany ||= this.#atWork.has(self);
      job.self = self;
      this.begun.push(job.number);
      this.#atWork.add(self);
      this.mostAtOnce = Math.max(this.mostAtOnce, [...this.#atWork].filter(({ pid }) => pid.alive).length);
      if (fate.startsWith('crash')) this.harmed.add(self.pid);
      try {
        await FATES[fate](self);
      } finally {
        this.#atWork.delete(self);
      }
      return job.number;
    };
    const options = { timeout, signal: job.controller.signal };
    job.outcome = watch(this.kind === 'tasks' ? this.root.run(work, options) : this.root.call(work, options));
    this.jobs.push(job);
  }
}

async function play(plan, clock) {
  const world = new JobWorld();
  await world.open(plan);
  for (const next of plan.steps) {
    world.do(next);
    if (next.then === 'microtask') await null;
    else if (next.then !== 'nothing') await clock.advance(next.then);
  }
  if (plan.ending === 'calm') {
    await clock.advance(1000);
    watch(world.resize(2));
    await clock.advance(100_000);
    expect(world.root.stats()).to.include({ busy: 0, queued: 0 });
    expect(world.root.alive).to.equal(true);
  }
  const hasChildren = world.root.whichChildren().some(({ status }) => status !== 'stopping');
  const canDrain = plan.kind === 'tasks' || (plan.kind === 'template' && hasChildren);
  const beginsAll = plan.ending === 'calm' || (plan.ending === 'stop' && plan.drain && canDrain);
  const ending = watch(plan.ending === 'kill' ? world.root.kill() : world.root.stop());
  await clock.advance(100_000);
  await quiet();
  expect([ending.state, clock.countTimers(), world.root.stats().busy]).to.deep.equal(['resolved', 0, 0]);

  expect(new Set(world.begun).size, 'jobs that ran twice').to.equal(world.begun.length);
  if (plan.kind === 'tasks') expect(world.mostAtOnce).to.be.at.most(2);
  for (const { number, fate, outcome, self, wasLate, hadCompany, timeout, controller } of world.jobs) {
    expect([outcome.state === 'pending', wasLate, hadCompany], `job ${number}`).not.to.include(true);
    if (outcome.state === 'resolved') expect(outcome.value).to.equal(number);
    const wasGivenUp = timeout !== Infinity || controller.signal.aborted;
    if (!beginsAll || wasGivenUp) continue;
    expect(self, `job ${number} was lost`).not.to.equal(undefined);
    const isSafe = plan.ending === 'calm' && ['answer', 'slow', 'long'].includes(fate);
    if (isSafe && !world.harmed.has(self.pid)) expect(outcome.state, `job ${number}`).to.equal('resolved');
  }
  return world.begun.length;
}

describe('jobs under races', () => {
  it('settle once, never run twice, and are not lost while their pool lives', async function () {
    this.timeout(600_000);
    let begun = 0;
    const property = fc.asyncProperty(scenario, async (plan) => {
      try {
        begun += await play(plan, fakeClock());
      } finally {
        sinon.restore();
      }
    });
    await fc.assert(property, { numRuns, seed });
    expect(begun).to.be.above(numRuns * 2);
  });
});
