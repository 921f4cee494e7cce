import { existsSync, writeFileSync } from 'node:fs';
import { expect } from 'chai';
import { recordingLogger } from '../support/children.js';
import { eventually, failure, quiet } from '../support/waiting.js';
import { placesFor } from './places.js';
import { scratchFile, textOf } from './real.js';

for (const [place, open] of placesFor(new URL('fixtures/errands.js', import.meta.url))) {
  describe(`messages under ${place}`, () => {
    const isHeld = (path) => eventually(() => existsSync(`${path}.held`));

    /** Resolves, once the child has a message in hand, to what lets that end. */
    async function hold(pid) {
      const path = scratchFile();
      pid.send(['hold', path]);
      await isHeld(path);
      return () => writeFileSync(path, '');
    }

    it('are all handled at a stop with drain, as if nothing were wrong, and no new one is taken', async () => {
      const [logger, path] = [recordingLogger(), scratchFile()];
      const pid = await (await open({ logger }))({ drain: true, shutdown: 30_000 });
      const release = await hold(pid);
      // More than a pipe holds.
      for (let n = 0; n < 10; n++) pid.send(['append', path, String(n), 'x'.repeat(100_000)]);
      const reply = pid.call('notes', { timeout: Infinity });
      const stopping = pid.stop();
      expect(pid.send('notes')).to.equal(false);
      release();
      expect([await stopping, await reply]).to.deep.equal([{ reason: 'shutdown' }, []]);
      expect([textOf(path), logger.text]).to.deep.equal(['0123456789', '']);
    });

    it('that are dropped are counted in one line, at a stop and at a crash', async () => {
      const logger = recordingLogger();
      const start = await open({ logger });
      for (const id of ['stopped', 'crashed']) {
        const pid = await start({ id });
        const release = await hold(pid);
        if (id === 'crashed') ['notes', 'throw'].forEach((step) => pid.send(step));
        for (let n = 0; n < 10; n++) pid.send('notes');
        const refused = failure(pid.call('notes', { timeout: Infinity }), 'NOT_ALIVE');
        if (id === 'crashed') release();
        else void pid.stop();
        await Promise.all([refused, pid.exited.then(quiet)]);
      }
      expect(logger.reports.filter(({ dropped }) => dropped).map(({ message }) => message)).to.deep.equal([
        '"stopped" dropped 10 messages that it had not handled when it ended. With drain: true, a stop waits for them.',
        '"crashed" dropped 10 messages that it had not handled when it ended.',
      ]);
    });

    it('have a signal that aborts when the caller gives up, and whose error crashes nothing', async () => {
      const pid = await (await open())();
      for (const step of ['untilAborted', 'throwWhenAborted']) {
        const [path, controller] = [scratchFile(), new AbortController()];
        const call = pid.call([step, path], { signal: controller.signal, timeout: Infinity });
        await isHeld(path);
        controller.abort('enough');
        expect(await call.catch((reason) => reason)).to.equal('enough');
      }
      await failure(pid.call(['throwWhenAborted', scratchFile()], { timeout: 50 }), 'TIMEOUT');
      expect([await pid.call('isAborted'), await pid.call('notes')]).to.deep.equal([false, ['AbortError']]);
    });

    it("wait for a health check's call, which goes first", async () => {
      let [isBusy, answer] = [false, undefined];
      const check = (own) => isBusy && (answer ??= own.call('notes', { timeout: Infinity }));
      const pid = await (
        await open()
      )({ health: { check, interval: 10, timeout: 30_000, failures: Infinity } });
      const release = await hold(pid);
      const path = scratchFile();
      for (const message of [
        ['hold', path],
        ['note', 1],
        ['note', 2],
      ])
        pid.send(message);
      isBusy = true;
      await eventually(() => answer !== undefined);
      // The second hold lets the call arrive, should the first end before it has.
      release();
      await isHeld(path);
      writeFileSync(path, '');
      expect([await answer, await pid.call('notes')]).to.deep.equal([[], [1, 2]]);
    });
  });
}
