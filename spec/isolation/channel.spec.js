import { existsSync, writeFileSync } from 'node:fs';
import { setImmediate as turn } from 'node:timers/promises';
import { expect } from 'chai';
import { command, fork, PartitionSupervisor, thread, whereis } from 'populator';
import { dynamic } from '../support/children.js';
import { afterTest, kept } from '../support/cleanup.js';
import { eventually, failure } from '../support/waiting.js';
import { collector, host, launch, scratchFile, subject, textOf } from './real.js';

const places = {
  thread: () => launch(thread(subject)),
  fork: () => launch(fork(subject)),
  async 'shared thread'() {
    const supervisor = await kept(PartitionSupervisor.start({ partitions: 1, threads: true, logger: false }));
    return supervisor.startChild(0, thread(subject, { restart: 'temporary' }));
  },
};

const untilHeld = (gate) => eventually(() => existsSync(`${gate}.held`));

for (const [place, start] of Object.entries(places)) {
  describe(`a child in a ${place} whose handler blocks`, () => {
    it('hears of timeouts, aborts and a stop before it takes its next message', async () => {
      const [pid, log] = [await start(), scratchFile()];
      // The large calls fill a fork's pipe, so that what is said about them cannot follow the same way.
      for (const ballast of ['', 'x'.repeat(1_000_000)]) {
        const [gate, controller] = [scratchFile(), new AbortController()];
        pid.send(['block', gate]);
        const message = ['append', log, 'cancelled,', ballast];
        const aborted = pid.call(message, { signal: controller.signal }).catch((reason) => reason);
        await untilHeld(gate);
        await Promise.all([1, 2].map(() => failure(pid.call(message, { timeout: 5 }), 'TIMEOUT')));
        controller.abort('enough');
        writeFileSync(gate, '');
        expect(await aborted).to.equal('enough');
        await pid.call(['append', log, 'kept,']);
      }

      const gate = scratchFile();
      pid.send(['appendViaSelf', log, gate]);
      await untilHeld(gate);
      pid.send(['append', log, 'dropped']);
      const stopping = pid.stop();
      await turn();
      writeFileSync(gate, '');
      expect([await stopping, textOf(log)]).to.eql([{ reason: 'shutdown' }, 'kept,kept,']);
    });
  });
}

describe('a thread with native work pending', () => {
  it('lets it end at a stop or a crash, and waits for nothing else', async () => {
    const { ended } = host(
      `const spec = p.thread('./fixtures/hashing.js', { restart: 'temporary', shutdown: Infinity });
       const s = await p.DynamicSupervisor.start({ logger: false });
       for (const steps of [['hash'], ['hash', 'litter'], ['hash', 'throw']]) {
         const pid = await s.startChild(spec);
         await pid.call(steps).catch(() => {});
         console.log((await pid.stop()).reason);
       }
       const shared = await p.PartitionSupervisor.start({ partitions: 1, threads: true });
       await (await shared.startChild(0, spec)).call(['hash', 'litter']);
       await Promise.all([s.stop(), shared.stop()]);`,
    );
    const out = 'hashed\nshutdown\nhashed\nshutdown\nhashed\ncrashed\nhashed\n';
    expect(await ended).to.eql({ code: 0, out, err: '' });
  });
});

describe("the host's options", () => {
  it('do not bring back from an --env-file what env takes out or replaces', async () => {
    const file = scratchFile('.env', 'SECRET=file\nREPLACED=file\nKEPT=file\n');
    const { ended } = host(
      `const s = await p.DynamicSupervisor.start();
       const env = { SECRET: undefined, REPLACED: 'own' };
       const execArgv = [${JSON.stringify(`--env-file=${file}`)}];
       for (const spec of [p.thread(subject, { env }), p.fork(subject, { env }), p.fork(subject, { env, execArgv })]) {
         const pid = await s.startChild(spec);
         console.log(...(await Promise.all(['SECRET', 'REPLACED', 'KEPT'].map((name) => pid.call(['env', name])))));
       }
       await s.stop();`,
      ['--env-file', file],
    );
    expect(await ended).to.eql({ code: 0, out: 'undefined own file\n'.repeat(3), err: '' });
  });

  it("are named in one warning if they override a thread's resourceLimits", async () => {
    const { ended } = host(
      `const s = await p.DynamicSupervisor.start();
       const resourceLimits = { maxOldGenerationSizeMb: 40, maxYoungGenerationSizeMb: 8 };
       for (const id of ['first', 'second']) await s.startChild(p.thread(subject, { id, resourceLimits }));
       await s.stop();`,
      ['--max-old-space-size=500'],
    );
    const { code, err } = await ended;
    expect([code, err.match(/Warning:/g)?.length]).to.eql([0, 1]);
    expect(err).to.match(/maxOldGenerationSizeMb has no effect on "first".*--max-old-space-size=500/);
  });
});

describe('pino', () => {
  for (const kind of [thread, fork]) {
    it(`writes to the stdio function of a ${kind.name}`, async () => {
      const stdio = collector();
      const pid = await launch(kind(subject, { stdio }));
      await pid.call(['pino', 'hello']);
      await pid.stop();
      expect(stdio.lines.map((line) => JSON.parse(line).msg)).to.eql(['hello']);
    });
  }
});

describe('children that start together', () => {
  const sleeper = (options) => command('sleep', ['60'], options);

  it('are spawned one in each turn of the event loop, and get the messages that came before', async () => {
    const supervisor = await dynamic();
    const names = ['a', 'b', 'c', 'd', 'e'];
    const starts = names.map((name, index) =>
      supervisor.startChild(index < 2 ? fork(subject, { name }) : sleeper({ name })),
    );
    const reply = whereis('b').call(['echo', 'early'], { timeout: Infinity });
    const counts = [0];
    while (counts.at(-1) < names.length) {
      counts.push(names.filter((name) => whereis(name).osPid !== undefined).length);
      await turn();
    }
    expect([...new Set(counts)]).to.eql([0, 1, 2, 3, 4, 5]);
    await Promise.all(starts);
    expect(await reply).to.equal('early');
  });

  it('are never spawned if they are stopped or killed while they wait', async () => {
    const supervisor = await dynamic();
    const first = supervisor.startChild(thread(subject));
    const waiting = [thread, thread, fork, fork].map((kind, index) => kind(subject, { name: `${index}` }));
    const starts = [...waiting, sleeper({ name: '4' })].map((spec) =>
      failure(supervisor.startChild(spec), 'START_FAILED'),
    );
    const pids = starts.map((_, index) => whereis(`${index}`));
    const exits = await Promise.all(pids.map((pid, index) => (index % 2 ? pid.kill() : pid.stop())));
    expect(exits.map(({ reason }) => reason)).to.eql([
      'shutdown',
      'killed',
      'shutdown',
      'killed',
      'shutdown',
    ]);
    expect(pids.filter((pid) => pid.osPid !== undefined)).to.eql([]);
    await Promise.all([first, ...starts]);
  });

  it('are spawned in turn if they are threads too', async () => {
    const supervisor = await dynamic();
    const workers = [];
    let turns = 0;
    const onWorker = () => workers.push(turns);
    process.on('worker', onWorker);
    afterTest(() => process.off('worker', onWorker));
    const starts = [1, 2, 3].map(() => supervisor.startChild(thread(subject)));
    for (; workers.length < starts.length; turns++) await turn();
    await Promise.all(starts);
    expect(new Set(workers).size).to.be.above(1);
  });

  it('have their whole startTimeout once it is their turn', async () => {
    const supervisor = await dynamic();
    const starts = Array.from({ length: 12 }, () => supervisor.startChild(sleeper({ startTimeout: 1 })));
    for (const pid of await Promise.all(starts)) expect(pid.alive).to.equal(true);
  });
});
