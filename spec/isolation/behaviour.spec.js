import { existsSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { fork, PartitionSupervisor, thread, whereis, worker } from 'populator';
import { dynamic, recordingLogger } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { eventually, failure } from '../support/waiting.js';
import * as module from './fixtures/subject.js';
import { scratchFile, subject, textOf } from './real.js';

const inDynamic = (kind) => async (options) => {
  const supervisor = await dynamic(options);
  return { supervisor, start: (args, more) => supervisor.startChild(kind(subject, args, more)) };
};

const places = {
  worker: inDynamic((_, args, { export: name, ...more }) => worker(module[name] ?? module, args, more)),
  thread: inDynamic(thread),
  fork: inDynamic(fork),
  async 'a partition with a thread'(options) {
    const settings = { partitions: 1, threads: true, logger: false, ...options };
    const supervisor = await kept(PartitionSupervisor.start(settings));
    return { supervisor, start: (args, more) => supervisor.startChild(0, thread(subject, args, more)) };
  },
};

for (const [place, open] of Object.entries(places)) {
  describe(`one behaviour under ${place}`, () => {
    const launch = async (options, args = [], supervisorOptions) =>
      (await open(supervisorOptions)).start(args, { restart: 'temporary', ...options });

    /** Resolves once a call is in hand, which `release` lets end. */
    async function hold(pid) {
      const path = scratchFile();
      const reply = pid.call(['hold', path], { timeout: Infinity });
      reply.catch(() => {});
      await eventually(() => existsSync(`${path}.held`));
      return { reply, release: () => writeFileSync(path, '') };
    }

    it('gets its name and arguments, and takes messages in order', async () => {
      const args = [1n, new Map([['at', new Date(5)]])];
      const pid = await launch({ name: 'subject' }, args);
      expect(whereis('subject')).to.equal(pid);
      expect(await pid.call('self')).to.eql({ name: 'subject', args });

      const values = Array.from({ length: 500 }, (_, n) => (n % 7 === 0 ? new Set([n]) : { n }));
      for (const value of values) expect(pid.send(['note', value])).to.equal(true);
      await pid.call(['noteViaSelf', 'last']);
      expect(await pid.call('notes')).to.eql([...values, 'last']);
    });

    it('keeps messages until it is ready', async () => {
      const path = scratchFile();
      const starting = launch({ export: 'slow', name: 'slow' }, [path]);
      const reply = (await eventually(() => whereis('slow'))).call('early', { timeout: Infinity });
      writeFileSync(path, '');
      expect(await reply).to.equal('early');
      expect(await starting).to.equal(whereis('slow'));
    });

    it('finishes the message in hand at a stop, drops the rest, and cleans up in reverse', async () => {
      const [pid, log] = [await launch(), scratchFile()];
      await pid.call(['defer', log, 'first']);
      await pid.call(['defer', log, 'second,']);
      const { reply, release } = await hold(pid);
      const queued = failure(pid.call('notes'), 'NOT_ALIVE');
      const stopping = pid.stop();
      expect(pid.send('notes')).to.equal(false);
      await queued;
      release();
      expect([await reply, await stopping]).to.eql(['released', { reason: 'shutdown' }]);
      expect(textOf(log)).to.equal('second,first');
    });

    it('crashes when the handler throws, and is restarted with a new state', async () => {
      const { start } = await open();
      const pid = await start([], { name: 'subject' });
      pid.send(['note', 1]);
      const { cause } = await failure(pid.call('throw'), 'NOT_ALIVE');
      const { reason, error } = await pid.exited;
      expect(reason).to.equal('crashed');
      for (const thrown of [cause, error]) {
        expect(thrown)
          .to.be.instanceOf(TypeError)
          .and.include({ message: 'broken', code: 'E_BROKEN', status: 7 });
        expect(thrown.stack).to.include('subject.js');
        expect(thrown.cause).to.include({ name: 'TimeoutError', message: 'too slow' });
      }
      const next = await eventually(() => whereis('subject'));
      expect(await next.call('notes', { timeout: Infinity })).to.eql([]);
    });

    it('ends as run and self.exit say', async () => {
      const { start } = await open();
      const launchHere = (name) => start([], { restart: 'temporary', export: name });
      expect(await (await launchHere('finishing')).exited).to.eql({ reason: 'normal' });
      expect(await (await launchHere('sleeping')).stop()).to.eql({ reason: 'shutdown' });
      const pid = await launchHere();
      await pid.call(['exit', 'shutdown']);
      expect(await pid.exited).to.eql({ reason: 'shutdown' });
    });

    it('may decline to start', async () => {
      expect(await launch({ export: 'declining' })).to.equal(undefined);
    });

    it('fails its start with what start threw, after the cleanups', async () => {
      const log = scratchFile();
      const { cause } = await failure(launch({ export: 'failing' }, [log]), 'START_FAILED');
      expect([cause.code, textOf(log)]).to.eql(['E_BROKEN', 'cleaned']);
    });

    it('fails a start that is too slow', async () => {
      const { cause } = await failure(launch({ export: 'stuck', startTimeout: 200 }), 'START_FAILED');
      expect(cause.code).to.equal('TIMEOUT');
    });

    it('can be stopped while it starts', async () => {
      const { supervisor, start } = await open();
      const starting = failure(start([], { export: 'stuck', name: 'stuck' }), 'START_FAILED');
      const pid = whereis('stuck');
      await supervisor.terminateChild('stuck');
      await starting;
      expect(pid.alive).to.equal(false);
      expect((await pid.exited).reason).not.to.equal('crashed');
    });

    it('refuses messages if it has no handler', async () => {
      const { start } = await open();
      const starting = start([], { export: 'sleeping', name: 'deaf' });
      await failure(whereis('deaf').call('early', { timeout: Infinity }), 'NO_HANDLER');
      const pid = await starting;
      await failure(() => pid.send('late'), 'NO_HANDLER');
      expect(pid.alive).to.equal(true);
    });

    it('never handles a call that timed out or was aborted while it waited', async () => {
      const pid = await launch({ maxMailbox: 3 });
      const { reply, release } = await hold(pid);
      for (let n = 0; n < 5; n++) await failure(pid.call(['note', 'late'], { timeout: 5 }), 'TIMEOUT');
      const controller = new AbortController();
      const aborted = pid.call(['note', 'aborted'], { signal: controller.signal }).catch((reason) => reason);
      controller.abort('enough');
      expect(await aborted).to.equal('enough');
      pid.send(['note', 'kept']);
      await null;
      release();
      await reply;
      expect(await pid.call('notes')).to.eql(['kept']);
    });

    it('holds its mailbox to maxMailbox, and makes room as it goes', async () => {
      const pid = await launch({ maxMailbox: 2 });
      const { release } = await hold(pid);
      const trySend = (note) => {
        try {
          return pid.send(['note', note]);
        } catch (error) {
          expect(error.code).to.equal('MAILBOX_FULL');
        }
      };
      await eventually(() => trySend(1));
      await eventually(() => trySend(2));
      await failure(() => pid.send(['note', 'lost']), 'MAILBOX_FULL');
      await failure(pid.call('notes'), 'MAILBOX_FULL');
      release();
      for (const note of [3, 4, 5]) await eventually(() => trySend(note));
      expect(await eventually(() => pid.call('notes').catch(() => {}))).to.eql([1, 2, 3, 4, 5]);
    });

    it('is killed at its shutdown deadline', async () => {
      const pid = await launch({ shutdown: 50 });
      await pid.call('deferHang');
      expect((await pid.stop()).reason).to.equal('killed');
    });

    it('rejects the call in hand when it is killed', async () => {
      const pid = await launch();
      const { reply, release } = await hold(pid);
      expect((await pid.kill()).reason).to.equal('killed');
      await failure(reply, 'NOT_ALIVE');
      release();
    });

    it('reports a cleanup that throws, and still stops cleanly', async () => {
      const logger = recordingLogger();
      const pid = await launch({ name: 'messy' }, [], { logger });
      await pid.call('deferThrow');
      const { reason, cleanupErrors } = await pid.stop();
      expect([reason, String(cleanupErrors)]).to.eql(['shutdown', 'Error: bad cleanup']);
      expect(logger.text).to.equal('"messy" failed in a cleanup: bad cleanup');
    });

    it('is crashed by its health check', async () => {
      const check = (pid) => pid.call(['echo', false]);
      const pid = await launch({ health: { check, interval: 5, failures: 2 } });
      await eventually(() => !pid.alive);
      expect((await pid.exited).error.code).to.equal('UNHEALTHY');
    });
  });
}
