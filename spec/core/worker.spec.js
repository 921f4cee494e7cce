import { EventEmitter, once } from 'node:events';
import { PassThrough } from 'node:stream';
import { setTimeout as delay } from 'node:timers/promises';
import { inspect } from 'node:util';
import { expect } from 'chai';
import sinon from 'sinon';
import { ignore, Pid, whereis, worker } from 'populator';
import { dynamic, echo, recordingLogger, spawn, supervise } from '../support/children.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';

const boom = new Error('boom');
const raise = (error) => {
  throw error;
};

/** Starts an idle child, and resolves to its Self. */
async function spawnSelf(options, supervisorOptions) {
  let own;
  await spawn({ start: (self) => void (own = self), ...echo }, options, supervisorOptions);
  return own;
}

describe('a function child', () => {
  describe('starting', () => {
    it('gives start and run its arguments, and makes the result of start its state', async () => {
      const seen = [];
      const behaviour = {
        start: (self, a, b) => a + b,
        run: (self, ...args) => seen.push(self.state, args, self.name, self.pid),
      };
      const pid = await (
        await dynamic()
      ).startChild(worker(behaviour, [1, 2], { name: 'sum', restart: 'temporary' }));
      expect(seen).to.deep.equal([3, [1, 2], 'sum', pid]);
      expect(pid).to.be.instanceOf(Pid);
    });

    it('keeps a state that start set itself, and calls a behaviour as its methods', async () => {
      const pid = await spawn({
        step: 2,
        start: (self) => void (self.state = 5),
        handle(self) {
          return (self.state += this.step);
        },
      });
      expect([await pid.call(), await pid.call()]).to.deep.equal([7, 9]);
    });

    it('is named before start, and ready only when start settles', async () => {
      const ready = gate();
      const run = sinon.spy(never);
      const starting = watch(spawn({ start: () => ready, run }, { name: 'slow' }));
      await quiet();
      expect([starting.state, run.called, whereis('slow').alive]).to.deep.equal(['pending', false, true]);
      ready.open();
      await quiet();
      expect([starting.value, run.called]).to.deep.equal([whereis('slow'), true]);
    });

    it('fails the start on a throw, after the cleanups deferred so far', async () => {
      const cleanup = sinon.spy();
      const start = (self) => raise((self.defer(cleanup), boom));
      const error = await failure(spawn({ start }, { name: 'bad' }), 'START_FAILED');
      expect(error).to.include({ id: 'bad', cause: boom, message: '"bad" failed to start: boom' });
      expect([cleanup.callCount, whereis('bad')]).to.deep.equal([1, undefined]);
    });

    it('declines to start with ignore', async () => {
      const run = sinon.spy();
      expect(await spawn({ start: async () => ignore, run })).to.equal(undefined);
      expect(run.called).to.equal(false);
    });

    it('fails a start that takes longer than startTimeout, 30 s by default', async () => {
      const clock = fakeClock();
      const starting = watch(spawn({ start: never }));
      await clock.advance(29_999);
      expect(starting.state).to.equal('pending');
      await clock.advance(1);
      expect([starting.value.code, starting.value.cause.code]).to.deep.equal(['START_FAILED', 'TIMEOUT']);
    });

    it('makes no AbortController and no timer until it needs one', async () => {
      const clock = fakeClock();
      const made = sinon.spy(globalThis, 'AbortController');
      const self = await spawnSelf();
      await self.pid.call('hello');
      expect([made.callCount, clock.countTimers()]).to.deep.equal([0, 0]);
      expect([self.signal.aborted, made.callCount]).to.deep.equal([false, 1]);
    });
  });

  describe('ending', () => {
    it('exits normal when run returns', async () => {
      const pid = await spawn(async () => {});
      expect(await pid.exited).to.deep.equal({ reason: 'normal' });
      expect([pid.alive, pid.send('late')]).to.deep.equal([false, false]);
    });

    it('exits crashed when run throws, at once or later', async () => {
      for (const run of [() => raise(boom), async () => raise(boom)]) {
        expect(await (await spawn(run)).exited).to.deep.equal({ reason: 'crashed', error: boom });
      }
    });

    it('exits as self.exit and self.crash say', async () => {
      const exitBy = async (end) => {
        const self = await spawnSelf();
        end(self);
        return self.pid.exited;
      };
      expect(await exitBy((self) => self.exit())).to.deep.equal({ reason: 'normal' });
      expect(await exitBy((self) => self.exit('shutdown'))).to.deep.equal({ reason: 'shutdown' });
      expect(await exitBy((self) => self.crash(boom))).to.deep.equal({ reason: 'crashed', error: boom });
      await failure(
        exitBy((self) => self.exit('killed')),
        'INVALID_OPTION',
      );
    });

    it('on stop aborts the signal, waits for run and the message in hand, then cleans up last first', async () => {
      const [running, handling, lines] = [gate(), gate(), []];
      const pid = await spawn({
        start(self) {
          self.signal.addEventListener('abort', () => lines.push('abort'));
          self.defer(() => lines.push('first'));
          self.defer(() => Promise.resolve().then(() => lines.push('second')));
        },
        run: () => running,
        handle: () => handling,
      });
      const reply = pid.call();
      await quiet();
      const stopping = pid.stop();
      running.open();
      await quiet();
      expect([lines, pid.alive]).to.deep.equal([['abort'], true]);
      handling.open('done');
      expect([await reply, await stopping]).to.deep.equal(['done', { reason: 'shutdown' }]);
      expect(lines).to.deep.equal(['abort', 'second', 'first']);
    });

    it('takes an abort error after the request as a clean shutdown, and any other as a crash', async () => {
      const stopOf = async (run) => (await (await spawn(run)).stop()).reason;
      expect(await stopOf((self) => self.sleep(1e6))).to.equal('shutdown');
      expect(await stopOf((self) => delay(1e6, 0, { signal: self.signal }))).to.equal('shutdown');
      expect(await stopOf((self) => once(new EventEmitter(), 'x', { signal: self.signal }))).to.equal(
        'shutdown',
      );
      expect(await stopOf((self) => self.stopping.then(() => raise(boom)))).to.equal('crashed');
    });

    it('takes undefined, thrown during a stop, as a crash too', async () => {
      const pid = await spawn((self) => self.stopping.then(() => raise(undefined)));
      expect((await pid.stop()).reason).to.equal('crashed');
    });

    it('reports a cleanup that its own aborted signal cut short', async () => {
      const logger = recordingLogger();
      const self = await spawnSelf({}, { logger });
      self.defer(() => self.sleep(10));
      await self.pid.stop();
      expect(logger.text).to.contain('self.signal has aborted already');
    });

    it('takes an abort error before any request as a crash', async () => {
      const pid = await spawn(async () => AbortSignal.abort().throwIfAborted());
      expect((await pid.exited).reason).to.equal('crashed');
    });

    it('has an aborted signal after its exit, even one first asked for then', async () => {
      const self = await spawnSelf();
      self.exit();
      await self.stopping;
      expect(self.signal.aborted).to.equal(true);
    });

    it('runs its cleanups on every kind of exit, and a late one at once', async () => {
      const ends = [(s) => s.exit(), (s) => s.crash(boom), (s) => s.pid.stop(), (s) => s.pid.kill()];
      const cleanup = sinon.spy();
      for (const end of ends) {
        const self = await spawnSelf();
        self.defer(cleanup);
        end(self);
        await self.pid.exited;
        self.defer(cleanup);
      }
      expect(cleanup.callCount).to.equal(8);
    });

    it('stops when it is disposed of', async () => {
      const pid = await spawn(echo, { name: 'held' });
      expect(inspect(pid)).to.equal('Pid <held, running>');
      await pid[Symbol.asyncDispose]();
      expect(await pid.exited).to.deep.equal({ reason: 'shutdown' });
    });
  });

  describe('that will not stop', () => {
    it('is abandoned at the deadline: killed, cleaned up, unnamed, and listed', async () => {
      const clock = fakeClock();
      const [cleanup, logger, abandons] = [sinon.spy(), recordingLogger(), sinon.spy()];
      let own;
      const stuck = worker((self) => ((own = self), self.defer(cleanup), never()), { name: 'stuck' });
      const supervisor = (await supervise([stuck], { logger })).on('abandon', abandons);
      const stopping = watch(supervisor.stop());
      await clock.advance(4999);
      expect([stopping.state, cleanup.called]).to.deep.equal(['pending', false]);
      await clock.advance(1);
      expect(stopping.value).to.deep.equal({ reason: 'shutdown', abandoned: ['stuck'] });
      expect(await own.pid.exited).to.deep.equal({ reason: 'killed', abandoned: ['stuck'] });
      expect([cleanup.callCount, abandons.callCount, whereis('stuck')]).to.deep.equal([1, 1, undefined]);
      expect(await own.sleep(10).catch(({ name }) => name)).to.equal('AbortError');
      expect(logger.text).to.contain('abandoned');
    });

    it('keeps its own deadline beside siblings that stop sooner', async () => {
      const clock = fakeClock();
      const pids = [];
      for (const run of [(self) => self.stopping, never, never])
        pids.push(await spawn(run, { shutdown: 100 }));
      pids[0].stop();
      pids[1].stop();
      await clock.advance(50);
      pids[2].stop();
      await clock.advance(50);
      expect(pids.map(({ alive }) => alive)).to.deep.equal([false, false, true]);
    });

    it('cannot touch its successor', async () => {
      const [late, selves] = [gate(), []];
      const run = (self) => (selves.push(self) === 1 ? late : self.stopping);
      const supervisor = await supervise([worker(run, { name: 'job' })]);
      await selves[0].pid.kill();
      await quiet();
      late.fail(boom);
      selves[0].crash(boom);
      selves[0].exit();
      await selves[0].pid.kill();
      await failure(supervisor.terminateChild(selves[0].pid), 'NOT_FOUND');
      await quiet();
      expect([selves.length, whereis('job'), selves[1].signal.aborted]).to.deep.equal([
        2,
        selves[1].pid,
        false,
      ]);
    });

    it('does not spin when it swallows the rejection of sleep', async () => {
      const clock = fakeClock();
      let rounds = 0;
      const pid = await spawn(async (self) => {
        while (++rounds < 1e5) await self.sleep(1000).catch(() => {});
      });
      await pid.kill();
      await clock.advance(5000);
      expect(rounds).to.be.below(200);
    });

    it('gets no time at all under brutal_kill', async () => {
      const pid = await spawn(never, { id: 'a', shutdown: 'brutal_kill' });
      expect(await pid.stop()).to.deep.equal({ reason: 'killed', abandoned: ['a'] });
    });

    it('keeps its crash as the reason when its run then outstays the deadline', async () => {
      const clock = fakeClock();
      const pid = await spawn({ run: never, handle: () => raise(boom) }, { id: 'a', shutdown: 10 });
      pid.send('go');
      await clock.advance(10);
      expect(await pid.exited).to.deep.equal({ reason: 'crashed', error: boom, abandoned: ['a'] });
    });
  });

  describe('sleeping', () => {
    it('can sleep past 2^31 ms, or for ever', async () => {
      const clock = fakeClock();
      const self = await spawnSelf();
      const [long, endless] = [watch(self.sleep(2 ** 32)), watch(self.sleep(Infinity))];
      await clock.tickAsync(2 ** 32 - 1);
      expect(long.state).to.equal('pending');
      await clock.advance(1);
      expect([long.state, endless.state, clock.countTimers()]).to.deep.equal(['resolved', 'pending', 0]);
    });

    it('leaves no timer and no unhandled rejection behind a sleep that nobody awaits', async () => {
      const clock = fakeClock();
      const self = await spawnSelf();
      self.sleep(1000);
      await self.pid.stop();
      await quiet();
      expect(clock.countTimers()).to.equal(0);
    });
  });

  describe('link and guard', () => {
    it('crashes on the rejection of a linked promise', async () => {
      const self = await spawnSelf();
      self.link(Promise.reject(boom));
      expect(await self.pid.exited).to.deep.equal({ reason: 'crashed', error: boom });
    });

    it('crashes on the error of a linked emitter, and then lets go of it', async () => {
      const self = await spawnSelf();
      const emitter = self.link(new EventEmitter());
      emitter.emit('error', boom);
      expect((await self.pid.exited).error).to.equal(boom);
      expect([emitter.emit('error', boom), emitter.listenerCount('error')]).to.deep.equal([true, 1]);
    });

    it('hears the late error of a linked stream that its own signal destroyed', async () => {
      const self = await spawnSelf();
      const stream = self.link(new PassThrough({ signal: self.signal }));
      expect(await self.pid.stop()).to.deep.equal({ reason: 'shutdown' });
      await quiet();
      expect(stream.errored.name).to.equal('AbortError');
    });

    it('is not ended by the late error of a linked resource, and leaves it one listener at most', async () => {
      const stream = new PassThrough();
      for (let lives = 0; lives < 3; lives++) {
        const self = await spawnSelf();
        self.link(stream);
        await self.pid.stop();
        self.link(stream);
        expect(self.link(new EventEmitter()).emit('error', boom)).to.equal(true);
      }
      expect([stream.emit('error', boom), stream.listenerCount('error')]).to.deep.equal([true, 1]);
    });

    it('passes calls through a guard, and crashes on what it throws or rejects with', async () => {
      for (const callback of [() => raise(boom), async () => raise(boom)]) {
        const self = await spawnSelf();
        const target = {
          base: 1,
          add: self.guard(function (n) {
            return this.base + n;
          }),
        };
        expect(target.add(2)).to.equal(3);
        await self.guard(callback)();
        expect((await self.pid.exited).error).to.equal(boom);
      }
    });
  });
});
