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
  scheduling: fc.record({
    priority: fc.constantFrom(0, 0, 0, 1, -1),
    queueTimeout: fc.constantFrom(Infinity, Infinity, Infinity, 0, 25, 150),
    runTimeout: fc.constantFrom(Infinity, Infinity, Infinity, 0, 25, 150),
  }),
  then: fc.constantFrom('nothing', 'nothing', 'microtask', 0, 20, 100),
});
const scenario = fc.record({
  kind: fc.constantFrom('template', 'elastic', 'populated', 'overlapping', 'tasks'),
  drain: fc.boolean(),
  maxJobs: fc.constantFrom(Infinity, Infinity, 1, 3),
  unrefWhenIdle: fc.boolean(),
  startTime: fc.constantFrom(0, 0, 5),
  steps: fc.array(step, { maxLength: 40, size: 'max' }),
  ending: fc.constantFrom('calm', 'calm', 'stop', 'kill'),
});

/** Whether `job` is sure to be waiting, and should go before `other`. */
function waitsBefore(job, other) {
  const isLimited = Math.min(job.timeout, job.queueTimeout, job.runTimeout) < Infinity;
  if (job.self !== undefined || isLimited || job.controller.signal.aborted) return false;
  return job.priority === other.priority ? job.number < other.number : job.priority > other.priority;
}

class JobWorld {
  jobs = [];
  begun = [];
  /** The Pids that a step or a job has ended in a way that may cost the job in hand. */
  harmed = new Set();
  mostAtOnce = 0;
  /** The promises of `onIdle` and `onRoom`. */
  waits = [];
  #version = 0;
  #atWork = new Set();

  async open({ kind, drain, maxJobs, unrefWhenIdle, startTime }) {
    this.kind = kind;
    const handle = (self, job) => job(self);
    const start = (self) => this.root && startTime > 0 && kind === 'elastic' && self.sleep(startTime);
    this.spec = (overlap) =>
      worker({ start, handle }, { shutdown: 100, backoff: { min: 10, max: 50 }, overlap });
    const options = { logger: false, drain };
    const own = {
      template: { size: 2, template: this.spec() },
      elastic: { size: { max: 2 }, idleTimeout: 20, template: this.spec() },
    };
    this.root = await (kind === 'tasks'
      ? TaskSupervisor.start({ ...options, concurrency: 2 })
      : Pool.start({ ...options, maxJobs, unrefWhenIdle, ...own[kind] }));
    await this.resize(2);
  }

  async resize(size) {
    this.size = size;
    if (this.kind === 'template') return this.root.resize(size);
    if (this.kind === 'elastic') return this.root.resize({ min: size === 3 ? 1 : 0, max: size });
    if (this.kind === 'tasks') return this.root.resize(Math.min(size, 2));
    const list = Array.from({ length: size }, (_, n) => ({
      name: `child ${n}`,
      version: this.#version++ >> 2,
    }));
    const childSpec = () => this.spec(this.kind === 'overlapping');
    return Populator.run({ supervisor: this.root, desiredChildren: () => list, childSpec, minUptime: 10 });
  }

  do({ action, fate, pick, scheduling }) {
    const children = this.root.whichChildren();
    const child = children[pick % children.length];
    const isHarmful = action === 'kill' || (this.kind === 'tasks' && ['stop', 'terminate'].includes(action));
    if (isHarmful) this.harmed.add(child?.pid);
    if (pick % 5 === 0) this.waits.push(watch(this.root.onIdle()), watch(this.root.onRoom(1 + (pick % 3))));
    if (action === 'job')
      this.#submit(fate, fate === 'hang' || pick % 4 === 0 ? pick * 10 : Infinity, scheduling);
    else if (action === 'abort') this.jobs[pick % this.jobs.length]?.controller.abort();
    else if (action === 'resize') watch(this.resize(pick % 4));
    else if (action === 'terminate') child && watch(this.root.terminateChild(child.id));
    else void child?.pid?.[action]();
  }

  #submit(fate, timeout, scheduling) {
    const job = { number: this.jobs.length, fate, timeout, ...scheduling, controller: new AbortController() };
    const work = async (self) => {
      job.wasLate ||= job.outcome?.state === 'rejected';
      job.hadCompany ||= this.#atWork.has(self);
      job.self = self;
      // Tasks begin as they leave the queue. A Pool's job begins a moment later, and another may come meanwhile.
      job.overtook = this.kind === 'tasks' && this.jobs.some((other) => waitsBefore(other, job));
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
    const options = { timeout, ...scheduling, signal: job.controller.signal };
    job.outcome = watch(this.kind === 'tasks' ? this.root.run(work, options) : this.root.call(work, options));
    this.jobs.push(job);
  }
}

async function play(world, plan, clock) {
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
    if (plan.kind === 'elastic') expect(world.root.stats().size, 'idle children').to.equal(0);
    expect(world.waits.map(({ state }) => state)).not.to.include('pending');
  }
  const hasChildren = world.root.whichChildren().some(({ status }) => status !== 'stopping');
  const canDrain = { tasks: world.size > 0, elastic: world.size > 0, template: hasChildren }[plan.kind];
  const beginsAll = plan.ending === 'calm' || (plan.ending === 'stop' && plan.drain && canDrain);
  const ending = watch(plan.ending === 'kill' ? world.root.kill() : world.root.stop());
  await clock.advance(100_000);
  await quiet();
  expect([ending.state, clock.countTimers(), world.root.stats().busy]).to.deep.equal(['resolved', 0, 0]);

  expect(new Set(world.begun).size, 'jobs that ran twice').to.equal(world.begun.length);
  if (plan.kind === 'tasks') expect(world.mostAtOnce).to.be.at.most(2);
  expect(world.waits.filter(({ state }) => state !== 'resolved')).to.deep.equal([]);
  for (const job of world.jobs) {
    const { number, fate, outcome, self, wasLate, hadCompany, timeout, controller } = job;
    const limit = outcome.value?.limit;
    if (limit !== undefined) expect(job[limit], `the ${limit} of job ${number}`).to.be.below(Infinity);
    if (limit === 'queueTimeout') expect(self, `job ${number} began`).to.equal(undefined);
    if (self !== undefined && plan.kind !== 'tasks')
      expect(world.jobs.filter((other) => other.self === self).length).to.be.at.most(plan.maxJobs);
    expect([outcome.state === 'pending', wasLate, hadCompany, job.overtook], `job ${number}`).not.to.include(
      true,
    );
    if (outcome.state === 'resolved') expect(outcome.value).to.equal(number);
    const wasGivenUp = timeout !== Infinity || limit !== undefined || controller.signal.aborted;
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
      const world = new JobWorld();
      try {
        begun += await play(world, plan, fakeClock());
      } finally {
        // A scenario that failed may still hold names, which would fail the shorter ones that are tried next.
        void world.root?.kill();
        sinon.restore();
      }
    });
    await fc.assert(property, { numRuns, seed });
    expect(begun).to.be.above(numRuns * 2);
  });
});
