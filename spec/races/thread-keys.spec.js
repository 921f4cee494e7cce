// A seeded stream of calls to keys whose children are threads, on the real clock.
import { setTimeout as delay } from 'node:timers/promises';
import { expect } from 'chai';
import fc from 'fast-check';
import { call, KeyedSupervisor, thread, whereis } from 'populator';
import { BEGUN, COUNT, LIVING, OVERLAPS } from '../isolation/fixtures/ledger.js';
import { kept } from '../support/cleanup.js';
import { watch } from '../support/waiting.js';

const CALLS = 150;
const KEYS = ['a', 'b', 'c'];
const url = new URL('../isolation/fixtures/ledger.js', import.meta.url);

const mostly = (usual, ...rare) => fc.oneof({ weight: 12, arbitrary: usual }, fc.constantFrom(...rare));
const step = fc.record({
  key: fc.constantFrom(...KEYS),
  fate: mostly(fc.constantFrom('answer', 'slow'), 'crash', 'exit', 'die'),
  then: mostly(fc.constantFrom('nothing', 'nothing', 'nothing', 'pause', 'abort'), 'stop', 'settle'),
});

describe('keys on threads, under races', () => {
  it('have one life at a time, keep their order, and lose only the messages at fault', async () => {
    const ledgerFor = (key) => [key, new Int32Array(new SharedArrayBuffer(4 * (BEGUN + CALLS)))];
    const ledgers = new Map(KEYS.map(ledgerFor));
    const childSpec = (key) => thread(url, [ledgers.get(key)], { shutdown: 60_000, backoff: { max: 1 } });
    const rooms = await kept(
      KeyedSupervisor.start({ childSpec, idleTimeout: 1, maxChildren: 2, logger: false }),
    );
    const steps = fc.sample(step, {
      numRuns: CALLS,
      seed: Number(process.env.RACE_SEED ?? 1),
      unbiased: true,
    });
    const calls = [];
    for (const [n, { key, fate, then }] of steps.entries()) {
      const controller = new AbortController();
      const reply = call([rooms, key], { n, fate }, { timeout: Infinity, signal: controller.signal });
      calls.push({ n, key, fate, then, reply, outcome: watch(reply) });
      expect(rooms.whichChildren().length).to.be.at.most(2);
      if (then === 'pause') await delay(1);
      else if (then === 'abort') controller.abort();
      else if (then === 'settle') await Promise.allSettled(calls.map(({ reply }) => reply));
      else if (
        then === 'stop' &&
        rooms.whichChildren().some(({ id, status }) => id === key && status === 'running')
      )
        void whereis([rooms, key]).stop();
    }
    expect(await rooms.stop()).to.deep.equal({ reason: 'shutdown' });
    await Promise.allSettled(calls.map(({ reply }) => reply));

    for (const [key, ledger] of ledgers) {
      const begun = [...ledger.subarray(BEGUN, BEGUN + ledger[COUNT])];
      expect([ledger[OVERLAPS], ledger[LIVING]], `the lives of ${key}`).to.deep.equal([0, 0]);
      expect(begun).to.deep.equal([...new Set(begun)].sort((a, b) => a - b));
      for (const { n, fate, then, outcome } of calls.filter((one) => one.key === key)) {
        const end = outcome.value?.code ?? outcome.value;
        if (then === 'abort' || end === 'MAX_CHILDREN') continue;
        const expected = fate === 'crash' || fate === 'die' ? 'NOT_ALIVE' : n;
        expect([end, begun.includes(n)], `call ${n}`).to.deep.equal([expected, true]);
      }
    }
    expect(calls.filter(({ outcome }) => outcome.state === 'resolved').length).to.be.above(CALLS / 4);
  });
});
