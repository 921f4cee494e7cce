import { expect } from 'chai';
import { fork, KeyedSupervisor, Registry, thread, worker } from 'populator';
import { recordingLogger, supervise } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { eventually, failure } from '../support/waiting.js';
import * as room from './fixtures/room.js';

const url = new URL('fixtures/room.js', import.meta.url);
const kinds = {
  worker: (...args) => worker(room, ...args),
  thread: (...args) => thread(url, ...args),
  fork: (...args) => fork(url, ...args),
};

for (const [kind, specOf] of Object.entries(kinds)) {
  describe(`a key whose child is a ${kind}`, () => {
    let registry, logger, counts, heard;
    const call = (key, message, options) =>
      registry.call(['rooms', key], message, { timeout: 60_000, ...options });
    const open = (options, childOptions) => {
      const childSpec = (key) => specOf([key], { shutdown: 60_000, ...childOptions });
      return kept(KeyedSupervisor.start({ name: 'rooms', registry, logger, childSpec, ...options }));
    };

    beforeEach(async () => {
      [registry, logger, counts, heard] = [new Registry(), recordingLogger(), new Map(), []];
      const handle = (self, [verb, key, count, reason]) => {
        heard.push([verb, key, reason].join(' ').trim());
        if (verb === 'save') counts.set(key, count);
        return counts.get(key) ?? 0;
      };
      await supervise([worker({ handle }, { name: 'store' })], { registry });
    });

    it('loses only the message in hand to a crash or an exit, and its cleanup can tell which', async () => {
      const rooms = await open();
      registry.send(['rooms', 'a'], ['add', 1]);
      registry.send(['rooms', 'a'], ['function']);
      const messages = [['crash'], ['add', 1], ['exit'], ['add', 1]];
      const [crash, ...others] = messages.map((message) => call('a', message));
      expect((await failure(crash, 'NOT_ALIVE')).cause.message).to.equal('bad message');
      expect(await Promise.all(others)).to.deep.equal([2, undefined, 3]);
      expect(await call('a', ['stopReason'])).to.equal(undefined);
      await rooms.stop();
      expect(heard.join(', ')).to.equal(
        'load a, save a crashed, load a, save a normal, load a, save a shutdown',
      );
      expect(logger.reports).to.have.length(1);
    });

    it('handles what it has accepted before the supervisor stops, even if it has yet to start', async () => {
      const rooms = await open();
      for (let n = 0; n < 50; n++) registry.send(['rooms', 'a'], ['add', 1]);
      expect(await rooms.stop()).to.deep.equal({ reason: 'shutdown' });
      expect(counts.get('a')).to.equal(50);
    });

    it('may call another key for a message that it accepted before the stop, but not send to one', async () => {
      const rooms = await open();
      await call('b', ['add', 1]);
      const ask = (key) => call('a', ['ask', ['rooms', key], ['add', 1]]);
      const replies = Promise.all([ask('b'), ask('c'), call('a', ['tell', ['rooms', 'b'], ['add', 1]])]);
      expect([await rooms.stop(), await replies]).to.deep.equal([{ reason: 'shutdown' }, [2, 1, false]]);
      expect(Object.fromEntries(counts)).to.deep.equal({ a: 0, b: 2, c: 1 });
      expect(heard.join()).not.to.contain('crashed');
      expect(logger.text).to.match(/"a" could not send to .*: "rooms" is not running/);
    });

    it('goes on after calls that were given up, in hand or waiting', async () => {
      await open();
      await call('a', ['add', 1]);
      const early = new AbortController();
      const sent = call('a', ['add', 0], { signal: early.signal }).catch(() => 'aborted');
      early.abort();
      const late = new AbortController();
      const calls = [['hang'], ['add', 100]].map((message) =>
        call('a', message, { signal: late.signal }).catch(() => 'aborted'),
      );
      await eventually(() => heard.includes('hanging'));
      late.abort();
      expect(await Promise.all([sent, ...calls])).to.deep.equal(['aborted', 'aborted', 'aborted']);
      expect(await call('a', ['add', 1])).to.equal(2);
    });

    it('stops when idle, but not while it is kept alive', async () => {
      await open({ idleTimeout: 10 });
      await call('kept', ['keep']);
      await call('other', ['add', 1]);
      await eventually(() => heard.includes('save other shutdown'));
      expect(heard).not.to.include('save kept shutdown');
      await call('kept', ['release']);
      await eventually(() => heard.includes('save kept shutdown'));
    });

    it('reaches other keys, and keeps one order for messages by key, by Pid and by group', async () => {
      await open();
      expect(await call('a', ['ask', ['rooms', 'b'], ['add', 5]])).to.equal(5);
      expect(await call('a', ['tell', ['rooms', 'b'], ['join', 'all']])).to.equal(true);
      await call('b', ['add', 0]);
      const pid = registry.whereis(['rooms', 'b']);
      const first = [call('b', ['add', 1]), call('b', ['add', 1]), pid.call(['add', 1])];
      registry.broadcast('all', ['add', 1]);
      expect(await Promise.all([...first, call('b', ['add', 1])])).to.deep.equal([6, 7, 8, 10]);
    });

    it('logs a send to a name that nobody holds, or to a bad key, and runs on', async () => {
      await open();
      for (const to of ['nobody', ['rooms', '']]) expect(await call('a', ['tell', to, 0])).to.equal(false);
      await eventually(() => logger.text.includes('"a" could not send to "nobody": Nothing is registered'));
      await eventually(() => logger.text.includes('the key must be a non-empty string'));
    });

    it('has what its cleanups threw in its exit', async () => {
      await open();
      await call('a', ['failCleanup']);
      const { reason, cleanupErrors } = await registry.whereis(['rooms', 'a']).stop();
      expect([reason, cleanupErrors.map(String)]).to.deep.equal(['shutdown', ['RangeError: disk full']]);
      await eventually(() => logger.text.includes('failed in a cleanup: disk full'));
    });

    it('tells its cleanups of a crash that its supervisor decided', async () => {
      await open({}, { health: { check: () => false, interval: 1, failures: 1 } });
      await registry.waitFor(['rooms', 'a'], { timeout: 60_000 });
      await eventually(() => heard.length === 2);
      expect(heard[1]).to.equal('save a crashed');
    });

    if (kind !== 'worker') {
      it('fails a message that cannot be copied, and no other', async () => {
        await open();
        const [bad, good] = [call('a', ['add', () => {}]), call('a', ['add', 1])];
        expect((await bad.catch((error) => error)).message).to.contain('The message');
        expect(await good).to.equal(1);
      });
    }
  });
}
