import { expect } from 'chai';
import { call, Pool, thread, whereis } from 'populator';
import { recordingLogger, supervise } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { importSource } from '../support/source.js';
import { eventually, failure } from '../support/waiting.js';
import { collector, scratchFile } from './real.js';

const module = new URL('fixtures/functions.js', import.meta.url);
const start = (options) => kept(Pool.start({ module, size: 1, logger: false, ...options }));

describe('a Pool with a module', () => {
  const modules = {
    'ES.mjs': 'export default (n) => n + 1; export const twice = async (n) => n * 2',
    'top-level await.mjs': 'await 0; export default async (n) => n + 1; export const twice = (n) => n * 2',
    'promises.mjs': `export default Promise.resolve((n) => n + 1);
      export const twice = Promise.resolve((n) => n * 2), closed = new Promise(() => {})`,
    'function.js': 'function add(n) { return n + 1 } add.twice = (n) => n * 2; module.exports = add',
    'function.cjs': 'module.exports = (n) => n + 1; module.exports.twice = (n) => n * 2',
    'promise.cjs': 'module.exports = (async () => Object.assign((n) => n + 1, { twice: (n) => n * 2 }))()',
    'promise.js': 'module.exports = (async () => Object.assign((n) => n + 1, { twice: (n) => n * 2 }))()',
    'compiled.js': `Object.defineProperty(exports, '__esModule', { value: true });
      exports.default = (n) => n + 1; exports.twice = (n) => n * 2`,
    'instance.cjs': `class Maths { factor = 2; default(n) { return n + 1 } twice(n) { return n * this.factor } }
      module.exports = new Maths()`,
    'static methods.mjs': `class Maths { static twice(n) { return n * 2 } }
      export default Object.setPrototypeOf((n) => n + 1, Maths)`,
    'promises of a library.mjs': `const promise = (value) => ({ then: (resolve) => resolve(value) });
      export default promise((n) => n + 1); export const twice = promise((n) => n * 2)`,
    'lazy getter.cjs': `module.exports = (n) => n + 1; module.exports.twice = (n) => n * 2;
      Object.defineProperty(module.exports, 'optional', { enumerable: true, get: () => require('absent') })`,
    'also a script.js': `if (!module.parent) process.exit(2);
      module.exports = (n) => n + 1; module.exports.twice = (n) => n * 2`,
    'set by a job.mjs': 'export let twice; export default (n) => ((twice = (m) => m * 2), n + 1)',
  };
  for (const [name, source] of Object.entries(modules)) {
    it(`calls the default and the named functions of ${name}`, async () => {
      const pool = await start({ module: scratchFile(name, source) });
      expect([await pool.call(5), await pool.call(5, { export: 'twice' })]).to.eql([6, 10]);
    });
  }

  it('gives the function the message alone, whatever its shape, also in a flood', async () => {
    const pool = await start();
    const shapes = [undefined, null, [], [1, 'fail'], [[1]], { export: 'fail' }, 'text'];
    const messages = Array.from({ length: 700 }, (_, n) => shapes[n % shapes.length]);
    const replies = messages.map((message, n) =>
      pool.call(message, n % 2 ? { export: 'default' } : undefined),
    );
    expect(await Promise.all(replies)).to.eql(messages.map((message) => [message]));
    expect(await pool.whichChildren()[0].pid.call([1, 'fail'])).to.eql([[1, 'fail']]);
  });

  it('rejects a job that throws or names no function, and keeps the thread', async () => {
    const pool = await start();
    const before = await pool.call(0, { export: 'where' });
    const error = await pool.call('E_MINE', { export: 'fail' }).catch((thrown) => thrown);
    expect([error instanceof RangeError, error.code]).to.eql([true, 'E_MINE']);
    for (const name of ['nope', 'limit', 'later', 'toString', 'constructor', 'call', '__proto__']) {
      const { message } = await failure(pool.call(0, { export: name }), 'NO_HANDLER');
      expect(message).to.include(`exports no function "${name}". It has default, `);
    }
    expect(await pool.call(0, { export: 'where' })).to.equal(before);
  });

  it('needs no default export, and takes the name for other jobs from its own export', async () => {
    const named = scratchFile(
      'named.js',
      'module.exports = { add: ({ a, b }) => a + b, start: () => "plain" }',
    );
    const [pool, adding] = await Promise.all([
      start({ module: named }),
      start({ module: named, export: 'add' }),
    ]);
    expect((await failure(pool.call(1), 'NO_HANDLER')).message).to.include('no default function');
    expect([await adding.call({ a: 1, b: 2 }), await adding.call(0, { export: 'start' })]).to.eql([
      3,
      'plain',
    ]);
  });

  it('starts with only inherited methods, and reads no getter to find them', async () => {
    const source = `class Base { get db() { throw new Error('closed') } twice(n) { return n * 2 } }
      export default new (class extends Base {})()`;
    const pool = await start({ module: scratchFile('subclass.mjs', source) });
    expect(await pool.call(5, { export: 'twice' })).to.equal(10);
  });

  it('says why it cannot start', async () => {
    const faults = [
      [{ module: scratchFile('none.mjs', 'export const a = 1') }, 'exports no function'],
      [{ module: scratchFile('late.mjs', 'export default Promise.reject(new Error("no db"))') }, 'no db'],
      [{ module: scratchFile('missing.js') }, 'missing.js'],
      [{ export: 'nope' }, 'no function "nope"'],
    ];
    for (const [options, words] of faults)
      expect((await failure(start(options), 'START_FAILED')).message).to.include(words);
    for (const options of [{ module: 7 }, { cwd: '.' }, { extraArguments: [] }, { heartbeat: '1s' }])
      expect((await failure(start(options), 'INVALID_OPTION')).message).to.include(Object.keys(options)[0]);
  });

  it('takes the options of a thread, and workerData', async () => {
    const stdio = collector();
    const resourceLimits = { maxOldGenerationSizeMb: 99 };
    const pool = await start({ env: { WORD: 'set' }, stdio, resourceLimits, workerData: { a: 1 } });
    expect(await pool.call('hello', { export: 'setup' })).to.eql(['set', 99, { a: 1 }]);
    expect(stdio.lines).to.eql(['hello']);
  });

  it('has a thread for each usable core by default', async () => {
    const { usableCores } = await importSource('core/cores.ts');
    expect((await start({ size: undefined })).stats().size).to.equal(usableCores());
  });

  it('moves buffers to the thread', async () => {
    const [pool, bytes] = [await start(), new Uint8Array([1, 2])];
    const [reply] = await pool.call(bytes, { transfer: [bytes.buffer], export: 'default' });
    expect([[...reply], bytes.length]).to.eql([[1, 2], 0]);
  });

  it('ends a thread that is still at a job after its runTimeout, and goes on', async () => {
    const pool = await start({ shutdown: 0 });
    const [stuck, next] = [pool.call(0, { export: 'spin', runTimeout: 20 }), pool.call(1)];
    expect([(await failure(stuck, 'TIMEOUT')).limit, await next]).to.eql(['runTimeout', [1]]);
  });

  it('gives each thread exactly maxJobs of a flood, and reports nothing', async () => {
    const logger = recordingLogger();
    const pool = await start({ size: { max: 1 }, maxJobs: 300, logger });
    const ids = await Promise.all(Array.from({ length: 900 }, () => pool.call(0, { export: 'where' })));
    expect([ids.map((id) => [...new Set(ids)].indexOf(id)), logger.reports]).to.eql([
      ids.map((_, n) => Math.floor(n / 300)),
      [],
    ]);
  });

  it('comes back under its supervisor, and takes job options by name, also from a thread', async () => {
    const spec = Pool.spec({ name: 'functions', module, size: { max: 1 }, restart: 'permanent' });
    const errands = thread(new URL('fixtures/errands.js', import.meta.url), { name: 'errands' });
    await supervise([spec, errands]);
    const [first, before] = [whereis(spec), await call(spec, 0, { export: 'where' })];
    await first.kill();
    await eventually(() => whereis(spec));
    const options = { export: 'where', priority: 1 };
    expect(
      await call('errands', ['self', 'call', 'functions', 0, options], { timeout: Infinity }),
    ).to.be.above(before);
  });
});
