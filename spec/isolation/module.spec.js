import { existsSync, writeFileSync } from 'node:fs';
import { dirname, relative } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { expect } from 'chai';
import { fork, PopulatorError, thread, whereis, worker } from 'populator';
import { dynamic, recordingLogger } from '../support/children.js';
import { eventually, failure } from '../support/waiting.js';
import { handle, spin } from './fixtures/subject.js';
import { host, isRunning, launch, scratchFile, subject, textOf } from './real.js';

for (const kind of [thread, fork]) {
  describe(kind.name, () => {
    const start = (options, supervisorOptions) => launch(kind(subject, options), supervisorOptions);

    describe('when it fails', () => {
      for (const step of ['uncaught', 'unhandled']) {
        it(`crashes on an ${step} error, and cleans up without waiting for what that cut off`, async () => {
          const [pid, log] = [await start({ shutdown: Infinity }), scratchFile()];
          await pid.call(['defer', log, 'ed']);
          await pid.call(['deferSlow', log, 'clean']);
          pid.send(step);
          const { reason, error } = await pid.exited;
          expect([reason, error.code, textOf(log)]).to.eql(['crashed', 'E_BROKEN', 'cleaned']);
        });
      }

      it('has the code of process.exit on its exit, after the replies that came first', async () => {
        const pid = await start();
        const big = 'x'.repeat(3_000_000);
        const calls = [pid.call(['echo', big]), failure(pid.call(['processExit', 3]), 'NOT_ALIVE')];
        const [reply, { cause }] = await Promise.all(calls);
        expect(reply === big).to.equal(true);
        expect(cause).to.include({ code: 'EXITED', exitCode: 3 });
        expect(await pid.exited).to.eql({ reason: 'crashed', error: cause, exitCode: 3 });
      });

      it('takes process.exit(0) as a normal exit', async () => {
        const pid = await start();
        pid.send(['processExit', 0]);
        expect(await pid.exited).to.eql({ reason: 'normal' });
      });

      for (const message of [['deferExit', 9], 'deferUncaught']) {
        it(`never counts a stop as a crash: ${message}`, async () => {
          const pid = await start({ shutdown: message === 'deferUncaught' ? 300 : Infinity });
          await pid.call(message);
          expect((await pid.stop()).reason).to.equal(message === 'deferUncaught' ? 'killed' : 'shutdown');
        });
      }

      it('crashes when it runs out of heap', async () => {
        const pid = await start({ resourceLimits: { maxOldGenerationSizeMb: 40 }, stdio: 'ignore' });
        pid.send('hog');
        const { reason, error, signal } = await pid.exited;
        expect([reason, signal ?? error.code]).to.eql([
          'crashed',
          kind === fork ? 'SIGABRT' : 'ERR_WORKER_OUT_OF_MEMORY',
        ]);
        expect(error.message).to.match(kind === fork ? /out of heap.*SizeMb is 40/ : /heap out of memory/);
      });

      it('fails only the sends that meet it dying', async () => {
        const pid = await start();
        pid.send(['processExit', 1]);
        const payload = ['echo', new Uint8Array(100_000)];
        const calls = [];
        await eventually(() => (calls.push(failure(pid.call(payload), 'NOT_ALIVE')), !pid.send(payload)));
        await Promise.all(calls);
        expect((await pid.exited).exitCode).to.equal(1);
      });
    });

    describe('in a busy loop', () => {
      it('is ready before run blocks, and is ended at the shutdown deadline', async () => {
        const pid = await start({ export: 'spinning', shutdown: 50 });
        expect(await pid.stop()).to.eql({ reason: 'killed' });
      });

      it('is ended by startTimeout', async () => {
        const { cause } = await failure(start({ export: 'blocked', startTimeout: 300 }), 'START_FAILED');
        expect(cause.code).to.equal('TIMEOUT');
      });

      it('is ended by heartbeat, and the reply before it is not held back', async () => {
        const pid = await start({ heartbeat: 600 });
        const [reply] = await Promise.all([pid.call(['echo', 1]), failure(pid.call('spin'), 'NOT_ALIVE')]);
        const { reason, error } = await pid.exited;
        expect([reply, reason, error.code]).to.eql([1, 'killed', 'UNHEALTHY']);
      });

      it('hears a stop between two messages of a long queue', async () => {
        const pid = await start({ shutdown: 20_000 });
        const first = pid.call(['spin', 10]);
        for (let n = 0; n < 60; n++) pid.send(['spin', 500]);
        await first;
        expect(await pid.stop()).to.eql({ reason: 'shutdown' });
      });

      it('is not blamed when it is the host that stalls', async () => {
        const pid = await start({ heartbeat: 600, shutdown: 1000 });
        spin(900);
        expect(await pid.call(['echo', 1])).to.equal(1);
        const stopping = pid.stop();
        spin(1200);
        expect(await stopping).to.eql({ reason: 'shutdown' });
      });
    });

    describe('across the boundary', () => {
      it('sends a value as it was at the send, with shared parts, cycles and errors', async () => {
        const pid = await start();
        const [flat, part] = [{ list: [1] }, {}];
        const error = Object.assign(new PopulatorError('TIMEOUT', 'slow'), { cause: new RangeError('far') });
        const knot = { a: part, b: part, error };
        knot.self = knot;
        const odd = JSON.parse('{"__proto__":{"x":1}}');
        const calls = [flat, knot, odd, { a: part, b: part }].map((value) => pid.call(['echo', value]));
        flat.list.push(2);
        const replies = await Promise.all(calls);
        expect(replies[0]).to.eql({ list: [1] });
        expect(replies[1].self).to.equal(replies[1]);
        expect(replies[1].error).to.be.instanceOf(PopulatorError).and.include({ code: 'TIMEOUT' });
        expect(replies[1].error.cause).to.be.instanceOf(RangeError);
        expect(Object.keys(replies[2])).to.eql(['__proto__']);
        expect(replies[3].a).to.equal(replies[3].b);
      });

      it('gives typed arrays the buffers and offsets that they had', async () => {
        const pid = await start();
        const { buffer } = Uint8Array.of(1, 2, 3, 4);
        const sent = [new Float64Array([0.5]), new Uint8Array(buffer, 1, 2), new DataView(buffer)];
        const [floats, part, view] = await pid.call(['echo', sent]);
        expect([...new Float64Array(floats.buffer)]).to.eql([0.5]);
        expect([part.byteOffset, part.buffer.byteLength, part.buffer === view.buffer]).to.eql([1, 4, true]);
      });

      it('fails only the message or reply that cannot be cloned', async () => {
        const pid = await start();
        pid.send(['note', 1]);
        await failure(() => pid.send(['note', () => {}]), 'INVALID_OPTION');
        await failure(pid.call(['note', { pid }]), 'INVALID_OPTION');
        pid.send(['note', 2]);
        expect((await failure(pid.call('uncloneable'), 'INVALID_OPTION')).message).to.include('The reply');
        expect(await pid.call('notes')).to.eql([1, 2]);
      });

      it('brings back whatever is thrown', async () => {
        const [first, second] = await Promise.all([start(), start()]);
        first.send(['throwValue', undefined]);
        second.send('throwCycle');
        expect(await first.exited).to.eql({ reason: 'crashed', error: undefined });
        const { error } = await second.exited;
        expect(error).to.be.instanceOf(AggregateError);
        expect(error.errors[0]).to.include({ message: 'cycle', code: 'E_CYCLE' });
      });
    });

    describe('its module', () => {
      const faults = {
        'is missing': [() => kind(scratchFile('absent.mjs')), 'absent.mjs'],
        'has a syntax error': [
          () => kind(scratchFile('a.mjs', 'export const = 1')),
          /Unexpected token.*a\.mjs/,
        ],
        'has a bad callback': [
          () => kind(scratchFile('a.mjs', 'export const handle = 5')),
          'handle is not a function',
        ],
        'throws as it loads': [() => kind(scratchFile('a.mjs', 'throw new Error("no config")')), 'no config'],
        'exits as it loads': [
          () => kind(scratchFile('a.mjs', 'process.exit(4)')),
          /"a\.mjs#\d+" failed to start.*code 4/,
        ],
        'exports no behaviour': [() => kind(scratchFile('a.mjs', 'export const a = 1')), 'no behaviour'],
        'lacks the export': [() => kind(subject, { export: 'absent' }), 'no behaviour named "absent"'],
        'is given a function': [() => kind(subject, [() => {}]), 'could not be cloned'],
        'has a bad execArgv': [
          () => kind(subject, { execArgv: ['--nope'], stdio: 'ignore' }),
          /--nope|code 9. Node failed at boot/,
        ],
      };
      for (const [fault, [specOf, cause]] of Object.entries(faults)) {
        it(`gives exactly one START_FAILED if it ${fault}`, async () => {
          const logger = recordingLogger();
          const supervisor = await dynamic({ logger });
          const exits = [];
          supervisor.on('exit', (event) => exits.push(event));
          const { message } = await failure(supervisor.startChild(specOf()), 'START_FAILED');
          expect(message).to.match(new RegExp(cause));
          expect(supervisor.whichChildren()).to.eql([]);
          await supervisor.stop();
          expect([exits.length, logger.text]).to.eql([1, '']);
        });
      }

      it('may be a default export or CommonJS, at any path', async () => {
        const modules = [
          scratchFile('a b#c.mjs', 'export default { handle: () => 1 }'),
          relative(
            '.',
            scratchFile('b.cjs', 'module.exports = { start() { return 1 }, handle: (s) => s.state }'),
          ),
          scratchFile('c.cjs', 'exports.__esModule = true; exports.default = { handle: () => 1 }'),
          'data:text/javascript,export const handle = () => 1',
        ];
        const replies = modules.map(async (module) => (await launch(kind(module))).call(0));
        expect(await Promise.all(replies)).to.eql([1, 1, 1, 1]);
      });

      it('may ask whether it is the main module', async () => {
        const source = `import { pathToFileURL } from 'node:url';
          export const handle = () => import.meta.url === pathToFileURL(process.argv[1]).href;`;
        expect(await (await launch(kind(scratchFile('a.mjs', source)))).call(0)).to.equal(false);
      });

      it('may be TypeScript by the name of its output, under tsx', async () => {
        const typed = new URL('fixtures/typed.js', import.meta.url);
        const pid = await launch(kind(typed, { execArgv: ['--import', 'tsx'] }));
        expect(await pid.call(21)).to.equal(42);
      });

      it('is loaded afresh by each life', async () => {
        const path = scratchFile('a.mjs', 'export const handle = () => "old"');
        const pid = await (await dynamic()).startChild(kind(path, { name: 'upgraded' }));
        writeFileSync(path, 'export const handle = () => "new"');
        expect(await pid.call(0)).to.equal('old');
        await pid.stop();
        const next = await eventually(() => whereis('upgraded'));
        expect(await next.call(0, { timeout: Infinity })).to.equal('new');
      });

      it('may take longer to load than the heartbeat', async () => {
        const source = 'for (const end = Date.now() + 900; Date.now() < end;); export const handle = () => 1';
        const pid = await launch(kind(scratchFile('a.mjs', source), { heartbeat: 600 }));
        expect(await pid.call(0)).to.equal(1);
      });

      it('may be TypeScript, under a host that runs with tsx or with execArgv', async () => {
        const typed = fileURLToPath(new URL('fixtures/typed.ts', import.meta.url));
        const { ended } = host(
          `const s = await p.DynamicSupervisor.start();
           console.log(await (await s.startChild(p.${kind.name}(${JSON.stringify(typed)}))).call(4));
           await s.stop();`,
          ['--import', 'tsx'],
        );
        const pid = await launch(kind(typed, { execArgv: ['--import', 'tsx'] }));
        expect(await pid.call(21)).to.equal(42);
        expect(await ended).to.include({ code: 0, out: '8\n' });
      });
    });

    it('sleeps once the calls end', async () => {
      const pid = await start();
      for (let n = 0; n < 500; n++) await pid.call(['echo', n]);
      const before = await pid.call('idleTime');
      await delay(300);
      expect((await pid.call('idleTime')) - before).to.be.above(30);
    });

    it("merges env over the host's", async () => {
      const pid = await start({ env: { COUNT: 4, HOME: undefined } });
      const values = await Promise.all(['COUNT', 'HOME', 'PATH'].map((name) => pid.call(['env', name])));
      expect(values).to.eql(['4', undefined, process.env.PATH]);
    });
  });
}

describe('a module under worker', () => {
  const modules = [
    ['a.mjs', 'export default { handle: () => 1 }'],
    ['b.mjs', 'export const handle = () => 2; export default { handle: () => 1 }'],
    ['c.cjs', 'exports.__esModule = true; exports.default = { handle: () => 1 }'],
  ];
  for (const [name, source] of modules) {
    it(`has the same behaviour as under thread: ${source}`, async () => {
      const url = pathToFileURL(scratchFile(name, source));
      for (const spec of [worker(await import(url)), thread(url)]) {
        expect(await (await launch(spec)).call(0)).to.equal(1);
      }
    });
  }

  it('may have a function as its default export', async () => {
    const pid = await launch(worker(await import('data:text/javascript,export default () => {}')));
    expect(await pid.exited).to.eql({ reason: 'normal' });
  });

  it('is refused by the name of a bad callback', async () => {
    const { message } = await failure(() => worker({ default: { handle: 5 } }), 'INVALID_OPTION');
    expect(message).to.include('handle is not a function');
  });
});

describe('a fork as a process', () => {
  it('lets the subprocess in hand finish at a stop, and then ends the others', async () => {
    const [pid, path] = [await launch(fork(subject, { shutdown: 30_000 })), scratchFile()];
    const grandchild = await pid.call('grandchild');
    pid.send(['subprocess', path]);
    await eventually(() => existsSync(`${path}.held`));
    const stopping = pid.stop();
    writeFileSync(path, '');
    expect([await stopping, isRunning(grandchild)]).to.eql([{ reason: 'shutdown' }, false]);
  });

  it('fails only the message or reply that could not be read back', async () => {
    const pid = await launch(fork(subject));
    await failure(() => pid.send(['note', handle(undefined, 'wasm')]), 'INVALID_OPTION');
    await failure(pid.call('wasm'), 'INVALID_OPTION');
    expect(await pid.call('notes')).to.eql([]);
  });

  it("finds the host's preloads from the host's directory, and its own from its cwd", async () => {
    const cwd = dirname(scratchFile('own.cjs', ''));
    const { ended } = host(
      `const s = await p.DynamicSupervisor.start();
       for (const execArgv of [undefined, ['-r', './own.cjs']]) {
         const pid = await s.startChild(p.fork(subject, { execArgv, cwd: '${pathToFileURL(cwd)}' }));
         console.log((await pid.call('where')).cwd);
       }
       await s.stop();`,
      ['--import', './fixtures/subject.js'],
    );
    expect(await ended).to.eql({ code: 0, out: `${cwd}\n${cwd}\n`, err: '' });
  });

  it('has an osPid, a cwd and execArgv', async () => {
    const cwd = dirname(scratchFile());
    const supervisor = await dynamic();
    const pid = await supervisor.startChild(fork(subject, { cwd, execArgv: ['--no-warnings'] }));
    expect(await pid.call('where')).to.eql({ pid: pid.osPid, threadId: 0, cwd, execArgv: ['--no-warnings'] });
    expect(supervisor.tree().children[0].osPid).to.equal(pid.osPid);
  });

  for (const signal of ['SIGKILL', 'SIGTERM']) {
    it(`crashes on a ${signal} from elsewhere, and takes its own children along`, async () => {
      const [pid, log] = [await launch(fork(subject)), scratchFile()];
      const grandchild = await pid.call('grandchild');
      await pid.call(['defer', log, 'cleaned']);
      process.kill(pid.osPid, signal);
      expect(await pid.exited).to.include({ reason: 'crashed', signal });
      expect([isRunning(grandchild), existsSync(log)]).to.eql([false, signal === 'SIGTERM']);
    });
  }

  it('crashes on a SIGINT that its host has not had, and leaves a SIGUSR2 to a module that listens', async () => {
    const source = `export function start(self) { self.state = new Promise((heard) => process.once('SIGUSR2', heard)); }
      export const handle = (self) => self.state;`;
    const pid = await launch(fork(`data:text/javascript,${source}`));
    process.kill(pid.osPid, 'SIGUSR2');
    expect(await pid.call(0)).to.equal('SIGUSR2');
    process.kill(pid.osPid, 'SIGINT');
    expect(await pid.exited).to.include({ reason: 'crashed', signal: 'SIGINT' });
  });

  it('cleans up under any stopSignal that can be caught', async () => {
    const [pid, log] = [await launch(fork(subject, { stopSignal: 'SIGHUP' })), scratchFile()];
    await pid.call(['defer', log, 'cleaned']);
    expect([await pid.stop(), textOf(log)]).to.eql([{ reason: 'shutdown' }, 'cleaned']);
  });

  it('names a cwd that is missing', async () => {
    const cwd = scratchFile('absent');
    expect((await failure(launch(fork(subject, { cwd })), 'START_FAILED')).message).to.include(cwd);
  });
});
