import { existsSync, writeFileSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { expect } from 'chai';
import { command, fork, thread } from 'populator';
import { recordingLogger } from '../support/children.js';
import { eventually, gate, never } from '../support/waiting.js';
import { collector, host, launch, scratchFile, subject } from './real.js';

const numbersOf = (lines) => lines.map((line) => parseInt(line));
const upTo = (count) => Array.from({ length: count }, (_, n) => n);

describe('stdio', () => {
  for (const kind of [thread, fork]) {
    describe(`of a ${kind.name}`, () => {
      it('gives whole lines with their stream, and the last one without its end', async () => {
        const lines = { stdout: [], stderr: [] };
        const pid = await launch(kind(subject, { stdio: (line, stream) => lines[stream].push(line) }));
        const euro = Buffer.from('€');
        for (const piece of ['one\r', '\n\ntw', euro.subarray(0, 1), euro.subarray(1), '\nlast']) {
          await pid.call(['print', piece]);
        }
        await pid.call(['print', 'oops\n', 'stderr']);
        await pid.stop();
        expect(lines).to.eql({ stdout: ['one', '', 'tw€', 'last'], stderr: ['oops'] });
      });

      for (const step of ['throw', 'processExit', 'spin']) {
        it(`loses no line before a ${step}`, async () => {
          const stdio = collector();
          const pid = await launch(kind(subject, { stdio }));
          pid.send(['floodThen', 2000, step]);
          await (step === 'spin' ? eventually(() => stdio.lines.length === 2000) : pid.exited);
          expect(numbersOf(stdio.lines)).to.eql(upTo(2000));
        });
      }

      it('makes a flood wait for a slow function, and no heartbeat blames the child for it', async () => {
        const [lines, reader, done] = [[], gate(), scratchFile()];
        const stdio = (line) => (lines.push(line), reader);
        const pid = await launch(kind(subject, { stdio, heartbeat: 600 }));
        const flood = pid.call(['floodInTurns', 5000, done], { timeout: Infinity });
        await eventually(() => lines.length > 0);
        await delay(900);
        expect([lines.length, existsSync(done)]).to.eql([1, false]);
        reader.open();
        await flood;
        await pid.stop();
        expect(numbersOf(lines)).to.eql(upTo(5000));
      });

      it('is no excuse from the heartbeat for a loop that prints for ever', async () => {
        const pid = await launch(kind(subject, { stdio: () => delay(1), heartbeat: 600 }));
        pid.send('chatter');
        await eventually(() => !pid.alive, 40_000);
        expect((await pid.exited).error.code).to.equal('UNHEALTHY');
      });

      it('excuses a flood while the function has stalled, and less than a flood while it is slow', async () => {
        const [reader, released] = [gate(), scratchFile()];
        let [count, isSlow] = [0, false];
        const stdio = () => (isSlow ? delay(2) : ++count === 1000 && reader);
        const pid = await launch(kind(subject, { stdio, heartbeat: 600 }));
        const flood = pid.call(['flood', 2000], { timeout: Infinity });
        await eventually(() => count === 1000);
        await delay(900);
        reader.open();
        await flood;
        await eventually(() => count === 2000);
        // Its reply takes another turn, so the flood is over by then.
        writeFileSync(released, '');
        await pid.call(['hold', released]);
        isSlow = true;
        await pid.call(['flood', 800], { timeout: Infinity });
        expect(await pid.stop()).to.eql({ reason: 'shutdown' });
      });

      it("goes to the host's own by default, to the last line, and nowhere if ignored", async () => {
        const { ended } = host(`
          const s = await p.DynamicSupervisor.start({ logger: false });
          for (const stdio of [undefined, 'ignore', 'pipe']) {
            const pid = await s.startChild(p.${kind.name}(subject, { stdio, restart: 'temporary' }));
            pid.send(['print', 'oops', 'stderr']);
            pid.send(['floodThen', 2000, 'processExit']);
            await pid.exited;
          }
          process.exit();`);
        const { out, err } = await ended;
        expect([numbersOf(out.trim().split('\n')), err]).to.eql([upTo(2000), 'oops']);
      });
    });
  }

  it('does not keep a thread from being killed while nobody reads it', async () => {
    const run = host(`
      const s = await p.DynamicSupervisor.start({ logger: false });
      const pid = await s.startChild(p.thread(subject, { restart: 'temporary', heartbeat: 600 }));
      pid.send('chatter');
      process.exit((await pid.exited).abandoned ? 1 : 0);`);
    run.child.stdout.pause();
    await eventually(() => run.child.exitCode !== null, 20_000);
    expect(await run.ended).to.include({ code: 0, err: '' });
  });

  describe('of a command', () => {
    it('cuts an endless line, but no character', async () => {
      const stdio = collector();
      const script = 'process.stdout.write("a" + "😀".repeat(100000))';
      await (
        await launch(command(process.execPath, ['-e', script], { stdio }))
      ).exited;
      expect(stdio.lines.join('') === `a${'😀'.repeat(100_000)}`).to.equal(true);
      expect(stdio.lines.every((line) => line.length <= 65_536 && line.isWellFormed())).to.equal(true);
    });

    it('leaves the host its event loop under a flood', async () => {
      let count = 0;
      const pid = await launch(command('yes', { stdio: () => void count++ }));
      await eventually(() => count > 500_000);
      expect(await pid.stop()).to.eql({ reason: 'shutdown' });
    });

    it('holds little for a function that is stuck, and hands that over at the exit', async () => {
      let count = 0;
      const pid = await launch(command('yes', ['x'.repeat(999)], { stdio: () => (count++, never()) }));
      await eventually(() => count > 0);
      await delay(300);
      expect(count).to.equal(1);
      await pid.stop();
      expect(count).to.be.within(2, 2000);
    });

    it('reports a function that fails, and goes on', async () => {
      const logger = recordingLogger();
      const stdio = (line) => (line === 'a' ? JSON.parse(line) : Promise.reject(new Error(line)));
      const pid = await launch(command('printf', ['a\\nb\\n'], { stdio }), { logger });
      expect(await pid.exited).to.eql({ reason: 'normal' });
      await eventually(() => logger.reports.length === 2);
      expect(logger.reports[1].message).to.include('has a stdio function that failed: b');
    });

    it('is still shown when ready reads it', async () => {
      const { ended } = host(`
        const ready = { output: /up/ };
        await (await p.Supervisor.start([p.command('sh', ['-c', 'echo up; sleep 60'], { ready })])).stop();`);
      expect(await ended).to.eql({ code: 0, out: 'up\n', err: '' });
    });
  });
});
