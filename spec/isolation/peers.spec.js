import { AsyncLocalStorage } from 'node:async_hooks';
import { expect } from 'chai';
import { Registry, thread, worker } from 'populator';
import { recordingLogger, supervise } from '../support/children.js';
import * as errands from './fixtures/errands.js';
import { placesFor } from './places.js';
import { scratchFile } from './real.js';

const url = new URL('fixtures/errands.js', import.meta.url);

for (const [place, open] of placesFor(url)) {
  describe(`from inside a child under ${place}`, () => {
    const isThread = place.includes('thread');
    let registry, logger, pid;
    const ask = (...message) => pid.call(message, { timeout: Infinity });
    beforeEach(async () => {
      [registry, logger] = [new Registry(), recordingLogger()];
      await supervise([worker(errands, { name: 'peer' })], { registry });
      pid = await (await open({ registry, logger }))();
    });

    it("sends, calls and broadcasts in the tree's registry, also while it stops", async () => {
      await registry.call('peer', ['self', 'join', 'room']);
      await ask('self', 'join', 'room');
      expect(registry.members('room')[1]).to.equal(pid);
      expect([
        await ask('self', 'send', 'peer', ['note', Buffer.from('hi')]),
        await ask('self', 'send', 'nobody', 0),
        await ask('self', 'broadcast', 'room', ['note', 'all']),
      ]).to.deep.equal([true, false, 2]);
      expect([await ask('self', 'call', 'peer', 'notes'), await ask('notes')]).to.deep.equal([
        [Buffer.from('hi'), 'all'],
        ['all'],
      ]);
      await ask('self', 'leave', 'room');
      expect(registry.broadcast('room', 'notes')).to.equal(1);
      await ask('self', 'join', 'room');
      await ask('callAtStop', 'peer');
      await pid.stop();
      expect([(await registry.call('peer', 'notes')).at(-1), registry.members('room').length]).to.deep.equal([
        'goodbye',
        1,
      ]);
    });

    it('does not call in the async context of the request that started it', async () => {
      const storage = new AsyncLocalStorage();
      await supervise([worker({ handle: () => storage.getStore() }, { name: 'context' })], { registry });
      const start = await storage.run('root', () => open({ registry }));
      pid = await storage.run('starter', start);
      const seen = await storage.run('sender', () => ask('self', 'call', 'context', 0));
      storage.disable();
      expect(seen).to.equal(place === 'worker' ? 'sender' : 'root');
    });

    it('hears why a call failed, can give one up, and has a failed send logged', async () => {
      expect((await ask('failureOf', 'nobody', 0)).code).to.equal('NOT_FOUND');
      expect((await ask('failureOf', 'nobody', 0, { wait: true, timeout: 10 })).code).to.equal('TIMEOUT');
      expect(await ask('stackOf', 'nobody', 0, { wait: true, timeout: 0 })).to.contain('stackOf');
      expect((await ask('failureOf', 'peer', 0, { timeot: 1 })).code).to.equal('INVALID_OPTION');
      expect(await ask('callAndAbort', 'peer', scratchFile())).to.equal('enough');
      expect(await ask('self', 'call', 'peer', 'notes')).to.deep.equal(['AbortError']);
      expect(await ask('failureOf', 'peer', 'throw')).to.include({ code: 'NOT_ALIVE', cause: 'boom' });
      await supervise([worker({ start() {} }, { name: 'deaf' })], { registry });
      expect(await ask('self', 'send', 'deaf', 0)).to.equal(false);
      expect(logger.text).to.contain('could not send to "deaf"');
    });

    it(
      isThread ? 'moves buffers both ways, and on to another thread' : 'takes no notice of transfer',
      async () => {
        const bytes = Buffer.alloc(100_000, 7);
        const { bytes: back } = await pid.call(['giveBack', bytes], { transfer: [bytes.buffer] });
        expect([bytes.byteLength, await ask('sizes')]).to.deep.equal(
          isThread ? [0, [0]] : [100_000, [100_000]],
        );
        expect(back.equals(Buffer.alloc(100_000, 7))).to.equal(true);
        if (!isThread) return;

        await supervise([thread(url, { name: 'far' })], { registry });
        expect([(await ask('relay', 'far', back)).bytes.length, await ask('sizes')]).to.deep.equal([
          100_000,
          [0, 0],
        ]);
        // Its memory is Node's pool, which other Buffers use too.
        const [small, neighbour] = [Buffer.from('hi'), Buffer.from('there')];
        const reply = await pid.call(['giveBack', small], { transfer: [small.buffer] });
        expect([String(reply.bytes), reply.bytes.buffer.byteLength, String(neighbour)]).to.deep.equal([
          'hi',
          2,
          'there',
        ]);
      },
    );
  });
}
