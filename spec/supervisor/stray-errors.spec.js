import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { expect } from 'chai';
import { host } from '../isolation/real.js';
import { scratchFolder } from '../support/cleanup.js';
import { ways } from './fixtures/strays.js';

// Each runs in a process of its own, as the option changes how a process hears of uncaught errors.
const module = new URL('fixtures/strays.js', import.meta.url).href;
const prelude = `
  const module = ${JSON.stringify(module)};
  const strays = await import(module);
  const say = (...values) => console.log(values.join(' '));
  const options = { catchStrayErrors: true, logger: false, maxRestarts: Infinity };
  const stray = (way) => void strays.ways[way]();`;

async function run(source, nodeOptions) {
  const { code, out, err } = await host(prelude + source, nodeOptions).ended;
  return { code, lines: out.split('\n').filter(Boolean), err };
}

const eachWay = (start) => `
  const bystander = await ${start};
  for (const way of Object.keys(strays.ways)) {
    const pid = await ${start};
    await pid.call(way);
    say(way, (await pid.exited).error.message.includes('stray ' + way), await bystander.call('alive?'));
  }`;
const allCaught = Object.keys(ways).map((way) => `${way} true ok`);

describe('catchStrayErrors', () => {
  it('crashes the one child, however deep in the tree, beside main and a listener of the program', async () => {
    const result = await run(`
      for (const event of ['uncaughtException', 'unhandledRejection']) process.on(event, () => say('heard'));
      const root = await p.main([p.DynamicSupervisor.spec({ name: 'pool', maxRestarts: Infinity })], options);
      ${eachWay("p.whereis('pool').startChild(p.worker(strays))")}
      await root.stop();`);
    expect(result).to.deep.equal({ code: 0, lines: allCaught, err: '' });
  });

  it('crashes the one child in a thread partition, and names one whose life is over', async () => {
    const { code, lines } = await run(`
      const logger = { error: (fields, message) => message.includes('late') && (say(message), pool.stop()) };
      const pool = await p.PartitionSupervisor.start({ ...options, logger, partitions: 1, threads: true });
      const late = await pool.startChild(0, p.thread(module, { id: 'gone', restart: 'temporary' }));
      ${eachWay('pool.startChild(0, p.thread(module))')}
      await late.call('late');
      await late.stop();`);
    const report = '"partitions.0" had a child, "gone", that failed after its end: stray late';
    expect([code, lines]).to.deep.equal([0, [...allCaught, report]]);
  });

  it('blames start, run, a cleanup and a guarded callback, and logs what comes after the end', async () => {
    const { code, lines } = await run(`
      const pool = await p.DynamicSupervisor.start({ ...options, logger: { error: (fields, message) => say(message) } });
      const start = (id, behaviour) => pool.startChild(p.worker(behaviour, { id, restart: 'temporary' }));
      await (await start('a', { start: () => stray('timer') })).exited;
      await (await start('b', (self) => (stray('promise'), self.stopping))).exited;
      let guarded;
      const c = await start('c', { start: (self) => void (guarded = self.guard(stray)) });
      guarded('tick');
      await c.exited;
      await (await start('d', { start: (self) => void self.defer(() => stray('timer')) })).stop();`);
    expect([code, lines]).to.deep.equal([
      0,
      [
        '"a" under "supervisor" crashed: stray timer',
        '"b" under "supervisor" crashed: stray promise',
        '"c" under "supervisor" crashed: stray tick',
        '"d" failed after its end: stray timer',
      ],
    ]);
  });

  it('blames a child for the functions in its spec, and not whoever started it', async () => {
    const { code, lines } = await run(`
      const pool = await p.DynamicSupervisor.start(options);
      const [restart, fail] = ['temporary', () => stray('promise')];
      const specs = [
        p.Looper.spec({ supervisor: pool, desiredChildren: () => (fail(), []), childSpec() {}, restart }),
        p.worker(strays, { health: { check: fail, interval: 1 }, restart }),
        p.command('sh', ['-c', 'echo up; exec sleep 60'], { stdio: fail, restart }),
        p.command('sleep', ['60'], { ready: () => (fail(), new Promise(() => {})), restart }),
      ];
      const starter = await pool.startChild(p.worker({ handle: (self, spec) => pool.startChild(spec).catch(() => {}) }));
      const keepAlive = setInterval(() => {}, 1000);
      for (const spec of specs) {
        const exited = new Promise((resolve) => pool.once('exit', resolve));
        await starter.call(spec, { timeout: Infinity });
        say((await exited).exit.error.message, starter.alive);
      }
      clearInterval(keepAlive);`);
    expect([code, lines]).to.deep.equal([0, Array(4).fill('stray promise true')]);
  });

  it('blames the receiver of a message, and the sender for a call that it did not await', async () => {
    const { lines } = await run(`
      const pool = await p.DynamicSupervisor.start(options);
      const start = (behaviour) => pool.startChild(p.worker(behaviour, { restart: 'temporary' }));
      const [receiver, agent] = [await start(strays), await pool.startChild(p.Agent.spec(() => 0))];
      const sender = await start({ handle: (self, act) => void act() });
      await sender.call(() => receiver.send('timer'));
      await receiver.exited;
      say(sender.alive);
      await sender.call(() => agent.get(() => Promise.reject(new Error('refused'))));
      say((await sender.exited).error.message, agent.alive);`);
    expect(lines).to.deep.equal(['true', 'refused true']);
  });

  for (const way of ['timer', 'promise']) {
    it(`lets the process end as usual for a ${way} that is nobody's`, async () => {
      const { code, err } = await run(
        `await p.Supervisor.start([p.worker(strays)], options); stray('${way}');`,
      );
      expect([code, err.includes(`Error: stray ${way}`)]).to.deep.equal([1, true]);
    });
  }

  it('leaves to the program the errors of a subtree that turns it off, whoever sent the message', async () => {
    const { lines } = await run(`
      process.on('uncaughtException', (error) => say('heard', error.message, sender.alive));
      const off = p.Supervisor.spec([p.worker(strays, { name: 'plain' })], { catchStrayErrors: false });
      const root = await p.Supervisor.start([off], options);
      const sender = await root.startChild(p.worker({ start: () => void p.send('plain', 'timer') }));`);
    expect(lines).to.deep.equal(['heard stray timer true']);
  });

  it('holds when a library puts back an earlier process.emit, and under strict rejections', async () => {
    const { code, lines } = await run(
      `const original = process.emit;
      const pool = await p.DynamicSupervisor.start(options);
      process.emit = function (...args) { return original.apply(this, args); };
      ${eachWay('pool.startChild(p.worker(strays))')}`,
      ['--unhandled-rejections=strict'],
    );
    expect([code, lines]).to.deep.equal([0, allCaught]);
  });

  it('turns nothing on until a tree asks for it', async () => {
    const { lines } = await run(`
      const { AsyncLocalStorage } = await import('node:async_hooks');
      const { run } = AsyncLocalStorage.prototype;
      let runs = 0;
      AsyncLocalStorage.prototype.run = function (...args) { return runs++, run.apply(this, args); };
      for (const catchStrayErrors of [undefined, true]) {
        const pool = await p.DynamicSupervisor.start({ catchStrayErrors });
        await (await pool.startChild(p.worker(strays))).call('hello');
        say(runs > 0, Object.hasOwn(process, 'emit'));
      }`);
    expect(lines).to.deep.equal(['false false', 'true true']);
  });

  it("lives beside mocha, which still fails a test for an error that is nobody's", async () => {
    const file = join(scratchFolder(), 'beside.spec.mjs');
    writeFileSync(
      file,
      `import * as p from ${JSON.stringify(import.meta.resolve('populator'))}; ${prelude}
      it('is caught', async () => {
        const pool = await p.DynamicSupervisor.start(options);
        ${eachWay('pool.startChild(p.worker(strays))')}
      });
      it('is not', () => new Promise(() => stray('timer')));`,
    );
    const mocha = createRequire(import.meta.url).resolve('mocha/bin/mocha.js');
    const child = spawn(process.execPath, [mocha, '--no-config', '--no-package', file], {
      cwd: join(file, '..'),
    });
    let out = '';
    child.stdout.on('data', (data) => (out += data));
    await once(child, 'close');
    expect(out).to.contain('1 passing').and.contain('1 failing').and.contain(allCaught.join('\n'));
  });
});
