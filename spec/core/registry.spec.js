import { expect } from 'chai';
import { Agent, call, registered, Registry, send, Supervisor, whereis, worker } from 'populator';
import { kept } from '../support/cleanup.js';
import { echo, spawn, supervise } from '../support/children.js';
import { failure, fakeClock, quiet, watch } from '../support/waiting.js';

describe('names', () => {
  it('reach their holder, whatever the string', async () => {
    for (const name of ['__proto__', 'constructor', ' ', '名前']) {
      expect(whereis(name)).to.equal(undefined);
      const pid = await spawn(echo, { name });
      expect([whereis(name), pid.name, send(name, 1), await call(name, 2)]).to.deep.equal([
        pid,
        name,
        true,
        2,
      ]);
      expect(registered()).to.deep.equal([name]);
      await pid.stop();
    }
  });

  it('say so when there is no holder', async () => {
    expect(send('nobody', 1)).to.equal(false);
    await failure(call('nobody', 1), 'NOT_FOUND');
  });

  it('follow a child across restarts', async () => {
    await supervise([worker(echo, { name: 'a' })]);
    const first = whereis('a');
    await first.kill();
    await quiet();
    expect([whereis('a').alive, whereis('a') === first]).to.deep.equal([true, false]);
  });

  it('have one holder, who keeps the name when another is refused', async () => {
    const holder = await spawn(echo, { name: 'a' });
    expect((await failure(spawn(echo, { name: 'a' }), 'NAME_TAKEN')).pid).to.equal(holder);
    await failure(
      Agent.start(() => 0, { name: 'a' }),
      'NAME_TAKEN',
    );
    expect((await failure(supervise([worker(echo, { name: 'a' })]), 'START_FAILED')).cause.code).to.equal(
      'NAME_TAKEN',
    );
    expect(whereis('a')).to.equal(holder);
  });

  it('are checked against a kind', async () => {
    const agent = await kept(Agent.start(() => 0, { name: 'a' }));
    expect([whereis('a', Agent), whereis('b', Agent)]).to.deep.equal([agent, undefined]);
    const { message } = await failure(() => whereis('a', Supervisor), 'INVALID_OPTION');
    expect(message).to.contain('Agent, not Supervisor');
  });

  describe('in a registry of their own', () => {
    it('are inherited by descendants, and unknown elsewhere', async () => {
      const registry = new Registry();
      await supervise([Supervisor.spec([worker(echo, { name: 'leaf' })], { name: 'mid' })], {
        name: 'top',
        registry,
      });
      expect([registry.registered(), registered()]).to.deep.equal([['top', 'mid', 'leaf'], []]);
      expect(await registry.call('leaf', 1)).to.equal(1);
    });

    it('can be given by hand, until the exit', async () => {
      const [registry, pid] = [new Registry(), await spawn(echo)];
      registry.register('a', pid);
      registry.register('b', pid);
      await failure(() => registry.register('a', pid), 'NAME_TAKEN');
      await failure(() => registry.register('', pid), 'INVALID_OPTION');
      await pid.stop();
      expect(registry.registered()).to.deep.equal([]);
      await failure(() => registry.register('a', pid), 'NOT_ALIVE');
    });

    it('are not freed by the exit of an earlier holder', async () => {
      const registry = new Registry();
      const holders = [await spawn(echo, { name: 'a' }, { registry }), await spawn(echo), await spawn(echo)];
      for (const pid of holders.slice(1)) {
        expect(registry.unregister('a')).to.equal(true);
        registry.register('a', pid);
      }
      await holders[0].stop();
      await holders[1].stop();
      expect([registry.whereis('a') === holders[2], registry.unregister('b')]).to.deep.equal([true, false]);
    });

    it('can be waited for', async () => {
      const clock = fakeClock();
      const registry = new Registry();
      const [found, missed] = [registry.waitFor('a'), watch(registry.waitFor('b', { timeout: 50 }))];
      const pid = await spawn(echo, { name: 'a' }, { registry });
      expect(await found).to.equal(pid);
      expect(await registry.waitFor('a')).to.equal(pid);
      await clock.advance(50);
      expect([missed.value.code, clock.countTimers()]).to.deep.equal(['TIMEOUT', 0]);
    });
  });
});
