import { expect } from 'chai';
import { command, fork, thread } from 'populator';
import { failure } from '../support/waiting.js';
import { launch, subject } from './real.js';

describe('the options of thread, fork and command', () => {
  const refusals = [
    [() => thread('a.js', { cwd: '.' }), 'cwd is not an option of a thread, only of a fork or a command'],
    [() => thread('a.js', { stopSignal: 'SIGINT' }), 'stopSignal is not an option of a thread'],
    [() => thread('a.js', { ready: { port: 80 } }), 'ready is not an option of a thread'],
    [() => fork('a.js', { ready: { port: 80 } }), 'ready is not an option of a fork'],
    [() => fork('a.js', { resourceLimits: { stackSizeMb: 8 } }), 'stackSizeMb'],
    [() => command('a', { heartbeat: 100 }), 'heartbeat is not an option of a command'],
    [() => command('a', { export: 'b' }), 'export is not an option of a command'],
    [() => command('a', { execArgv: [] }), 'execArgv is not an option of a command'],
    [() => command('a', { resourceLimits: {} }), 'resourceLimits is not an option of a command'],
    [() => thread('a.js', { heartbeet: 100 }), 'Did you mean heartbeat?'],
    [() => thread('a.js', { heartbeat: 0 }), 'heartbeat must be'],
    [() => thread('a.js', { resourceLimits: { maxOldGenerationSizeMb: -1 } }), 'megabytes'],
    [() => thread({ run() {} }), 'the module must be a URL or a path'],
    [() => thread('a.js', 'word'), 'args must be an array'],
    [() => fork('a.js', { stdio: 'piped' }), 'stdio must be'],
    [() => fork('a.js', { env: { 'A=B': 'c' } }), '"A=B" cannot be a name in env'],
    [() => command(''), 'the file must be'],
    [() => command('a', [null]), 'args[0] must be'],
    [() => command('a', ['b\0']), 'args[0] must be'],
    [() => command('a', { stopSignal: 'TERM' }), 'stopSignal must be'],
    [() => thread('a.js', { listen: 80 }), 'listen is not an option of a thread'],
    [() => fork('a.js', { stdin: 'open' }), 'stdin is not an option of a fork'],
    [() => command('a', { listen: '80' }), 'listen must be'],
    [() => command('a', { listen: { host: '::1' } }), 'port is required'],
    [() => command('a', { listen: { port: 80, host: 'example.test' } }), 'an IP address'],
    [() => command('a', { listen: 80, ready: { port: 80 } }), 'Leave ready out'],
    [() => command('a', { maxMemory: '500MB' }), 'maxMemory must be bytes'],
    [() => command('a', { ready: {} }), 'either a port'],
    [() => command('a', { ready: { port: 80, output: /up/ } }), 'either a port'],
    [() => command('a', { ready: { port: 0 } }), 'from 1 to 65535'],
    [() => command('a', { ready: { output: 'up' } }), 'a RegExp'],
  ];
  for (const [make, text] of refusals) {
    it(`refuses ${String(make).slice(6)}`, async () => {
      expect((await failure(make, 'INVALID_OPTION')).message).to.include(text);
    });
  }

  it('does not show a bad value of env', async () => {
    const { message } = await failure(() => command('a', { env: { KEY: 'secret\0' } }), 'INVALID_OPTION');
    expect(message).to.include('env.KEY').and.not.include('secret');
  });

  it('takes an undefined option as left out, and is not changed by a later edit', async () => {
    const env = { WORD: 'before' };
    const spec = thread(subject, undefined, { env, cwd: undefined });
    env.WORD = 'after';
    expect(await (await launch(spec)).call(['env', 'WORD'])).to.equal('before');
  });
});
