import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import {
  Agent,
  call,
  ignore,
  KeyedSupervisor,
  Populator,
  send,
  Supervisor,
  waitFor,
  whereis,
  worker,
} from 'populator';
import { dynamic, echo, recordingLogger, statuses, supervise } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { failure, fakeClock, gate, never, quiet, watch } from '../support/waiting.js';

describe('KeyedSupervisor', () => {
  let clock, logger, lines;
  beforeEach(() => ([clock, logger, lines] = [fakeClock(), recordingLogger(), []]));

  /** Its children run each message that is a function, and answer any other with their key. */
  function keyed({ onStart, onStop, child, ...options } = {}) {
    const behaviour = {
      start(self, key) {
        lines.push(`start ${key}`);
        self.state = key;
        self.defer(() => (lines.push(`stop ${key}`), onStop?.(self, key)));
        return onStart?.(self, key);
      },
      handle: (self, message) => (typeof message === 'function' ? message(self) : self.state),
    };
    const childSpec = (key) => worker(behaviour, [key], child);
    return kept(KeyedSupervisor.start({ name: 'rooms', logger, childSpec, ...options }));
  }
  const note = (line) => () => void lines.push(line);
  const crash = () => Promise.reject(new Error('bad message'));

  describe('addresses', () => {
    it('starts a child for a name, a spec or a Pid with a key, and whereis starts none', async () => {
      const given = [];
      const childSpec = (...args) => (given.push(args), worker(echo));
      const spec = KeyedSupervisor.spec({ name: 'rooms', childSpec });
      await supervise([spec]);
      const rooms = whereis(spec);
      expect(whereis([spec, 'a'])).to.equal(undefined);
      expect([
        await call([spec, 'a'], 1),
        await call([rooms, 'a'], 2),
        send(['rooms', 'b'], 3),
      ]).to.deep.equal([1, 2, true]);
      expect(await waitFor([spec, 'c'])).to.equal(whereis(['rooms', 'c']));
      expect(statuses(rooms)).to.deep.equal(['a running', 'b running', 'c running']);
      expect(given).to.deep.equal(['a', 'b', 'c'].map((key) => [key, { token: 0 }]));
    });

    it('refuses a bad address, and says why', async () => {
      const rooms = await keyed();
      for (const key of ['', 7, undefined, {}]) {
        expect((await failure(call([rooms, key], 0), 'INVALID_OPTION')).message).to.contain(
          'the key must be a non-empty string',
        );
      }
      await failure(() => send([rooms], 0), 'INVALID_OPTION');
      await failure(() => whereis([undefined, 'a']), 'INVALID_OPTION');
      await failure(call(['nobody', 'a'], 0), 'NOT_FOUND');
      await failure(call([await dynamic(), 'a'], 0), 'UNSUPPORTED');
      expect([send(['nobody', 'a'], 0), whereis(['nobody', 'a']), lines]).to.deep.equal([
        false,
        undefined,
        [],
      ]);
    });

    it('waits for the supervisor too, if asked to', async () => {
      const early = [call(['rooms', 'a'], 0, { wait: true }), waitFor(['rooms', 'b'])];
      await keyed();
      expect(await Promise.all(early)).to.deep.equal(['a', whereis(['rooms', 'b'])]);
    });

    it('fails only the message whose childSpec fails', async () => {
      const specs = {
        good: () => worker(echo),
        throws: () => JSON.parse('{'),
        nothing: () => undefined,
        promise: async () => worker(echo),
      };
      const rooms = await keyed({ childSpec: (key) => specs[key]() });
      for (const key of ['throws', 'nothing', 'promise']) {
        const { message } = await failure(call([rooms, key], 0), 'START_FAILED');
        expect(message).to.contain(`The childSpec of "rooms" failed for "${key}"`);
      }
      expect([await call([rooms, 'good'], 1), statuses(rooms)]).to.deep.equal([1, ['good running']]);
    });

    it('takes no children from a populator', async () => {
      const supervisor = await keyed();
      const report = await Populator.run({
        supervisor,
        desiredChildren: () => ['a'],
        childSpec: () => worker(echo),
      });
      expect(report.failed[0].error.message).to.contain('only for a message to its key');
    });

    it('checks its options', async () => {
      await failure(KeyedSupervisor.start({}), 'INVALID_OPTION');
      await failure(keyed({ idleTimeout: -1 }), 'INVALID_OPTION');
      await failure(keyed({ maxRestarts: 3 }), 'INVALID_OPTION');
    });
  });

  describe('idle children', () => {
    it('stops each once it has had no message for idleTimeout, with one timer for all', async () => {
      const rooms = await keyed({ idleTimeout: 1000 });
      await Promise.all(['a', 'b', 'c'].map((key) => call([rooms, key], 0)));
      await clock.advance(600);
      expect(clock.countTimers()).to.equal(1);
      whereis([rooms, 'b']).send(0);
      const work = gate();
      send([rooms, 'c'], () => work);
      const exited = whereis([rooms, 'a']).exited;
      await clock.advance(399);
      expect(statuses(rooms)).to.have.length(3);
      await clock.advance(1);
      expect([await exited, statuses(rooms)]).to.deep.equal([
        { reason: 'shutdown' },
        ['b running', 'c running'],
      ]);
      await clock.advance(5000);
      work.open();
      await clock.advance(999);
      expect(statuses(rooms)).to.deep.equal(['c running']);
      await clock.advance(1);
      expect([statuses(rooms), clock.countTimers()]).to.deep.equal([[], 0]);
    });

    it('counts from the end of the last keepAlive, however often each is released', async () => {
      const rooms = await keyed({ idleTimeout: 1000 });
      const self = await call([rooms, 'a'], (self) => self);
      const [first, second] = [self.keepAlive(), self.keepAlive()];
      first();
      first();
      await clock.advance(5000);
      second();
      await clock.advance(999);
      expect(lines).to.deep.equal(['start a']);
      await clock.advance(1);
      expect(lines).to.deep.equal(['start a', 'stop a']);
    });

    it('keeps the messages that come during a stop for the next life, up to maxMailbox', async () => {
      const saved = gate();
      const rooms = await keyed({ idleTimeout: 10, onStop: () => saved, child: { maxMailbox: 3 } });
      await call([rooms, 'a'], 0);
      await clock.advance(10);
      for (const n of '123') send([rooms, 'a'], note(n));
      await failure(call([rooms, 'a'], 0), 'MAILBOX_FULL');
      await quiet();
      expect(lines).to.deep.equal(['start a', 'stop a']);
      saved.open();
      await quiet();
      expect(lines.slice(2)).to.deep.equal(['start a', '1', '2', '3']);
    });

    it('holds the next life back for a cleanup that outlasts shutdown, and logs that', async () => {
      const saved = gate();
      const rooms = await keyed({ idleTimeout: 10, onStop: () => saved, child: { shutdown: 100 } });
      await call([rooms, 'a'], 0);
      await clock.advance(110);
      const [late, patient] = [100, Infinity].map((timeout) => watch(call([rooms, 'a'], 0, { timeout })));
      await clock.advance(60_000);
      expect([late.value.message, patient.state]).to.deep.equal([
        '"a" under "rooms" did not answer within 100 ms.',
        'pending',
      ]);
      expect(logger.text).to.contain('"a" under "rooms" cannot start again until its cleanups are over');
      saved.open();
      await quiet();
      expect(patient.value).to.equal('a');
    });

    it('logs no wait for cleanups where no message waits', async () => {
      const rooms = await keyed({
        idleTimeout: 10,
        onStop: async () => {},
        child: { shutdown: 'brutal_kill' },
      });
      await call([rooms, 'a'], 0);
      await clock.advance(10);
      expect([lines, logger.text]).to.deep.equal([['start a', 'stop a'], '']);
    });
  });

  describe('maxChildren', () => {
    it('stops the child that was unused for longest, and only then starts the new one', async () => {
      const saved = gate();
      const rooms = await keyed({ maxChildren: 2, onStop: () => saved });
      for (const key of ['a', 'b', 'a']) await call([rooms, key], 0);
      const third = call([rooms, 'c'], 0);
      await quiet();
      expect(statuses(rooms)).to.deep.equal(['a running', 'b stopping']);
      saved.open();
      expect([await third, statuses(rooms)]).to.deep.equal(['c', ['a running', 'c running']]);
    });

    it('refuses a new key while no child is idle', async () => {
      const rooms = await keyed({ maxChildren: 2 });
      const release = await call([rooms, 'a'], (self) => self.keepAlive());
      send([rooms, 'b'], never);
      await failure(call([rooms, 'c'], 0), 'MAX_CHILDREN');
      release();
      expect(await call([rooms, 'c'], 0)).to.equal('c');
    });
  });

  describe('failures', () => {
    it('backs off for that key alone, and never gives up', async () => {
      const rooms = await keyed({ child: { backoff: { min: 100, jitter: 0, max: 400, maxAttempts: 1 } } });
      const bad = Array.from({ length: 5 }, () => watch(call([rooms, 'a'], crash)));
      const good = watch(call([rooms, 'a'], 0));
      const failed = [];
      for (const ms of [0, 100, 200, 400, 400]) {
        await clock.advance(ms);
        failed.push(bad.filter(({ state }) => state === 'rejected').length);
        expect(await call([rooms, 'b'], 0)).to.equal('b');
      }
      expect([failed, good.state]).to.deep.equal([[1, 2, 3, 4, 5], 'pending']);
      await clock.advance(400);
      expect(good.value).to.equal('a');
    });

    it('leaves a crashed child down until there is a message for it', async () => {
      const rooms = await keyed();
      await failure(call([rooms, 'a'], crash), 'NOT_ALIVE');
      await clock.advance(10_000);
      expect([lines, statuses(rooms), clock.countTimers()]).to.deep.equal([['start a', 'stop a'], [], 0]);
    });

    for (const [how, onStart] of Object.entries({ throws: crash, declines: () => ignore })) {
      it(`fails all that wait for a start that ${how}, and logs the sends`, async () => {
        const rooms = await keyed({ onStart });
        send([rooms, 'a'], 0);
        const waiting = [call([rooms, 'a'], 0), waitFor([rooms, 'a'])];
        await Promise.all(waiting.map((promise) => failure(promise, 'START_FAILED')));
        await clock.advance(10_000);
        expect(lines).to.deep.equal(['start a', 'stop a']);
        expect(logger.text).to.contain('"rooms" dropped 1 message: "a" failed to start');
      });
    }

    it('logs a start that fails after its callers have given up', async () => {
      const loaded = gate();
      const rooms = await keyed({ onStart: () => loaded });
      watch(call([rooms, 'a'], 0));
      await clock.advance(10_000);
      loaded.fail(new Error('no database'));
      await quiet();
      expect(logger.text).to.equal('"a" failed to start: no database');
    });

    it('does not spin on a child that exits before each message', async () => {
      const childSpec = () => worker({ ...echo, run: note('run') });
      const rooms = await keyed({ childSpec });
      send([rooms, 'a'], 0);
      await clock.advance(5000);
      expect(lines.length).to.be.within(5, 10);
    });

    it('fails a message for a child that has no handler', async () => {
      const rooms = await keyed({ childSpec: () => worker((self) => self.stopping) });
      await failure(call([rooms, 'a'], 0), 'NO_HANDLER');
    });

    it('refuses a plain message for an Agent, as its Pid does', async () => {
      const rooms = await keyed({ childSpec: (key) => Agent.spec(() => key) });
      await failure(call([rooms, 'a'], 0), 'NO_HANDLER');
      expect(await (await waitFor([rooms, 'a'])).get((state) => state)).to.equal('a');
    });
  });

  describe('a stop', () => {
    it('lets the children handle what they have accepted, through a crash too, and takes no more', async () => {
      const rooms = await keyed();
      for (const message of [note('1'), crash, note('2')]) send([rooms, 'a'], message);
      const stopped = watch(rooms.stop());
      expect(send([rooms, 'a'], 0)).to.equal(false);
      await failure(call([rooms, 'b'], 0), 'NOT_ALIVE');
      await clock.advance(100);
      expect(lines).to.deep.equal(['start a', '1', 'stop a', 'start a', '2', 'stop a']);
      expect([stopped.value, clock.countTimers()]).to.deep.equal([{ reason: 'shutdown' }, 0]);
    });

    it('kills a child that is not through within its shutdown, and says what was lost', async () => {
      const rooms = await keyed({ child: { shutdown: 100 } });
      send([rooms, 'a'], never);
      send([rooms, 'a'], 0);
      const waiting = watch(call([rooms, 'a'], 0));
      const stopped = watch(rooms.stop());
      await clock.advance(100);
      expect([stopped.value, waiting.value.code]).to.deep.equal([
        { reason: 'shutdown', abandoned: ['a'] },
        'NOT_ALIVE',
      ]);
      expect(logger.text).to.contain(
        '"a" under "rooms" dropped 1 message that it had not handled when it ended.\n',
      );
    });

    it('ends though its children keep calling each other, and starts no key for a cleanup', async () => {
      const refusals = [];
      const refused = ({ code }) => void refusals.push(code);
      const onStop = (self) => self.call(['rooms', 'log'], 0).catch(refused);
      const rooms = await keyed({ child: { shutdown: 100 }, onStop });
      const passOn = (key) => async (self) => {
        await self.sleep(30);
        self.call([rooms, key], passOn(`${key}+`)).catch(refused);
      };
      send([rooms, 'a'], passOn('b'));
      const stopped = watch(rooms.stop());
      await clock.advance(120);
      expect(lines.filter((line) => line.startsWith('stop'))).to.deep.equal([
        'stop a',
        'stop b',
        'stop b+',
        'stop b++',
      ]);
      expect(refusals).to.deep.equal(Array(5).fill('NOT_ALIVE'));
      expect([stopped.value, clock.countTimers()]).to.deep.equal([{ reason: 'shutdown' }, 0]);
    });

    it('gives a key that it starts for such a call no more than its shutdown', async () => {
      const rooms = await keyed({ child: { shutdown: 100 } });
      send([rooms, 'a'], (self) => void self.call([rooms, 'b'], never).catch(() => {}));
      const stopped = watch(rooms.stop());
      await clock.advance(100);
      expect(stopped.value).to.deep.equal({ reason: 'shutdown', abandoned: ['b'] });
    });

    for (const [how, name] of [['stop', 'rooms'], ['kill', 'rooms'], ['stop']]) {
      it(`by ${how} leaves the restarted ${name ? '' : 'nameless '}supervisor to wait for the cleanups that still run`, async () => {
        const saved = gate();
        const start = (self) => void (lines.push('start'), self.defer(() => saved));
        const childSpec = () => worker({ ...echo, start }, { shutdown: 100 });
        await supervise([Supervisor.spec([KeyedSupervisor.spec({ name, childSpec })], { name: 'chat' })]);
        const rooms = () => whereis('chat').whichChildren()[0].pid;
        await call([rooms(), 'a'], 0);
        void whereis('chat')[how]();
        await clock.advance(100);
        const [same, other] = ['a', 'b'].map((key) => watch(call([rooms(), key], key)));
        await clock.advance(1000);
        expect([same.state, other.value, lines.length]).to.deep.equal(['pending', 'b', 2]);
        saved.open();
        await quiet();
        expect(same.value).to.equal('a');
      });
    }

    it('of one child by terminateChild loses none of its messages', async () => {
      const rooms = await keyed();
      await call([rooms, 'a'], 0);
      send([rooms, 'a'], note('1'));
      await rooms.terminateChild('a');
      await quiet();
      expect(lines).to.deep.equal(['start a', 'stop a', 'start a', '1']);
    });
  });

  it("runs a life in the tree's async context, and each message in its sender's", async () => {
    const user = new AsyncLocalStorage();
    const see = () => void lines.push(user.getStore());
    const rooms = await user.run('tree', () => keyed({ idleTimeout: 10, onStart: see, onStop: see }));
    for (const name of ['ann', 'bob']) user.run(name, () => send([rooms, 'a'], see));
    await clock.advance(10);
    user.disable();
    expect(lines).to.deep.equal(['start a', 'tree', 'ann', 'bob', 'stop a', 'tree']);
  });
});

describe('ensureChild', () => {
  for (const [how, start] of Object.entries({ 'at once': () => {}, later: async () => {} })) {
    it(`answers in the order asked while the old life stops, if the new one starts ${how}`, async () => {
      const [saved, handled] = [gate(), []];
      const supervisor = await dynamic();
      const behaviour = {
        start: (self) => (self.defer(() => saved), start()),
        handle: (self, n) => handled.push(n),
      };
      const spec = worker(behaviour, { id: 'a', restart: 'temporary' });
      const tell = async (n) => (await supervisor.ensureChild(spec)).send(n);
      void (await supervisor.ensureChild(spec)).stop();
      for (let n = 0; n < 30; n++) {
        void tell(n);
        if (n === 3) saved.open();
        if (n >= 3) await Promise.resolve();
      }
      await quiet();
      expect(handled).to.deep.equal([...Array(30).keys()]);
    });
  }
});
