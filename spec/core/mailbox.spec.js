import { getEventListeners } from 'node:events';
import { expect } from 'chai';
import { whereis } from 'populator';
import { echo, spawn } from '../support/children.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';

describe('a mailbox', () => {
  it('hands over messages one at a time, in order, and never from inside send', async () => {
    const lines = [];
    const pid = await spawn({
      async handle(self, n) {
        lines.push(`in ${n}`);
        await new Promise(setImmediate);
        lines.push(`out ${n}`);
        return n * 2;
      },
    });
    expect([pid.send(1), lines.length]).to.deep.equal([true, 0]);
    expect(await pid.call(2)).to.equal(4);
    expect(lines).to.deep.equal(['in 1', 'out 1', 'in 2', 'out 2']);
  });

  it('holds messages until the child is ready', async () => {
    const ready = gate();
    spawn({ start: () => ready, handle: (self) => self.state }, { name: 'slow' });
    await quiet();
    const reply = watch(whereis('slow').call());
    await quiet();
    expect(reply.state).to.equal('pending');
    ready.open('up');
    await quiet();
    expect(reply.value).to.equal('up');
  });

  it('rejects every waiting call at once when the handler crashes, with the crash as cause', async () => {
    const boom = new Error('boom');
    const pid = await spawn({ start: (self) => self.defer(never), handle: () => Promise.reject(boom) });
    const errors = await Promise.all([1, 2].map((n) => failure(pid.call(n), 'NOT_ALIVE')));
    expect(errors.map(({ cause }) => cause)).to.deep.equal([boom, boom]);
    expect((await failure(pid.call(3), 'NOT_ALIVE')).cause).to.equal(boom);
  });

  it('rejects the call in hand when the child crashes elsewhere, or is killed', async () => {
    for (const end of [(self) => self.crash('boom'), (self) => self.pid.kill()]) {
      const pid = await spawn({ handle: (self) => (setImmediate(end, self), never()) });
      await failure(pid.call(), 'NOT_ALIVE');
    }
  });

  it('answers the message that made the child exit, and drops the rest', async () => {
    const pid = await spawn({ handle: (self) => (self.exit(), 'bye') });
    const [first, second] = [pid.call(), failure(pid.call(), 'NOT_ALIVE')];
    expect(await first).to.equal('bye');
    await second;
    expect(await pid.exited).to.deep.equal({ reason: 'normal' });
  });

  it('times each call out on its own deadline, 5 s by default, and goes on', async () => {
    const clock = fakeClock();
    const [busy, seen] = [gate(), []];
    const pid = await spawn({ handle: (self, n) => (seen.push(n), n === 0 ? busy : n) });
    const calls = [undefined, 100, Infinity, 7000].map((timeout, n) => watch(pid.call(n, { timeout })));
    const codes = () => calls.map(({ value }) => value?.code);
    await clock.advance(100);
    expect(codes()).to.deep.equal([undefined, 'TIMEOUT', undefined, undefined]);
    await clock.advance(4899);
    expect(codes()[0]).to.equal(undefined);
    await clock.advance(1);
    expect(codes()).to.deep.equal(['TIMEOUT', 'TIMEOUT', undefined, undefined]);
    busy.open();
    await quiet();
    expect([calls[2].value, calls[3].value]).to.deep.equal([2, 3]);
    expect(seen, 'a call that timed out while it waited is dropped').to.deep.equal([0, 2, 3]);
  });

  it('times many calls out in the order of their deadlines, whichever leave early', async () => {
    const [clock, pid, ended] = [fakeClock(), await spawn({ handle: never }), []];
    watch(pid.call('in hand', { timeout: Infinity }));
    const calls = Array.from({ length: 200 }, (_, n) => ({ n, timeout: 1 + ((n * 37) % 50) }));
    const controller = new AbortController();
    for (const { n, timeout } of calls) {
      const signal = n % 3 === 0 ? controller.signal : undefined;
      pid.call(n, { timeout, signal }).catch(({ code }) => {
        if (code === 'TIMEOUT') ended.push({ n, timeout: performance.now() });
      });
    }
    controller.abort();
    await clock.advance(50);
    expect(ended).to.deep.equal(calls.filter(({ n }) => n % 3).sort((a, b) => a.timeout - b.timeout));
  });

  it('counts the timeout from the call, and not from the delivery', async () => {
    const clock = fakeClock();
    const reply = (await spawn({ handle: never })).call();
    clock.tick(5000);
    await failure(reply, 'TIMEOUT');
  });

  it('does not time a later call out by the deadline of an earlier one', async () => {
    const clock = fakeClock();
    const pid = await spawn({ handle: async (self, hang) => hang && never() });
    await pid.call(false);
    await clock.advance(3000);
    const late = watch(pid.call(true));
    await clock.advance(4999);
    expect(late.state).to.equal('pending');
    await clock.advance(1);
    expect(late.value.code).to.equal('TIMEOUT');
  });

  it('does not keep the process alive once its calls are answered', async () => {
    const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === 'Timeout').length;
    const pid = await spawn({ handle: (self, reply) => reply });
    await quiet();
    const before = timers();
    for (const reply of [gate(), gate()]) {
      pid.call(reply);
      await quiet();
      expect(timers()).to.equal(before + 1);
      reply.open();
      await quiet();
      expect(timers()).to.equal(before);
    }
  });

  it('leaves no timer after an answer, so a later clock times the next call', async () => {
    const pid = await spawn({ handle: (self, hang) => new Promise(hang ? () => {} : setImmediate) });
    const first = fakeClock();
    await pid.call(false, { timeout: 50 });
    expect(first.countTimers()).to.equal(0);
    first.restore();
    await failure(pid.call(true, { timeout: 50 }), 'TIMEOUT');
  });

  it('gives a call up when its signal aborts, and leaves no listener', async () => {
    const controller = new AbortController();
    const { signal } = controller;
    const pid = await spawn({ handle: (self, hang) => hang && never() });
    await pid.call(false, { signal });
    expect(getEventListeners(signal, 'abort')).to.have.length(0);
    const waiting = pid.call(true, { signal }).catch((error) => error);
    controller.abort('enough');
    expect(await waiting).to.equal('enough');
    expect(await pid.call(false, { signal }).catch((error) => error)).to.equal('enough');
  });

  it('refuses messages past maxMailbox, not counting the one in hand', async () => {
    const busy = gate();
    const pid = await spawn({ handle: () => busy }, { maxMailbox: 2 });
    pid.send(0);
    await quiet();
    expect([pid.send(1), pid.send(2)]).to.deep.equal([true, true]);
    await failure(() => pid.send(3), 'MAILBOX_FULL');
    await failure(pid.call(3), 'MAILBOX_FULL');
    busy.open('free');
    await quiet();
    expect(await pid.call(4)).to.equal('free');
  });

  it('takes 100,000 messages by default', async () => {
    const pid = await spawn(echo);
    for (let n = 0; n < 100_000; n++) pid.send(n);
    await failure(() => pid.send('one more'), 'MAILBOX_FULL');
  });

  it('refuses messages for a child with no handler', async () => {
    const pid = await spawn((self) => self.stopping);
    await failure(() => pid.send('hi'), 'NO_HANDLER');
    await failure(pid.call('hi'), 'NO_HANDLER');
    expect(pid.alive).to.equal(true);
  });

  it('lets timers run while a child floods itself', async () => {
    let timerRan = false;
    let left = 5e7;
    const pid = await spawn({ handle: (self) => (timerRan || --left === 0 ? self.exit() : self.pid.send()) });
    setTimeout(() => (timerRan = true));
    pid.send();
    await pid.exited;
    expect(timerRan).to.equal(true);
  });
});
