import { expect } from 'chai';
import { DynamicSupervisor, fork, thread } from 'populator';
import { recordingLogger } from '../support/children.js';
import { failure } from '../support/waiting.js';
import { chain, httpError, nest, platformObjects, slices, summarize } from './fixtures/values.js';
import { launch } from './real.js';

const module = new URL('fixtures/values.js', import.meta.url);

const ownBytes = slices().map((view) => [view.constructor.name, 8, 9, 10, 11, 12, 13, 14, 15]);
const ownBytesEverywhere = Array(7).fill(ownBytes);

function expectSalvaged({ message, response, history }) {
  expect([message, response.self === response]).to.eql(['Service Unavailable', true]);
  expect({ ...response, self: undefined }).to.eql({
    status: 503,
    body: Buffer.from('busy'),
    config: { retries: 2, hooks: [undefined, 'kept'] },
    headers: new Map([['retry-after', '5']]),
    tags: new Set(['slow']),
    self: undefined,
  });
  expect(history).to.have.nested.property('next.next.next');
}

for (const kind of [thread, fork]) {
  describe(`values to and from a ${kind.name}`, () => {
    let supervisor, pid;
    const echo = (value) => pid.call(['echo', value]);

    before(async () => {
      supervisor = await DynamicSupervisor.start({ logger: false });
      pid = await supervisor.startChild(kind(module, [nest(slices)], { restart: 'temporary' }));
    });
    after(() => supervisor.stop());

    it('keeps a Buffer a Buffer, and leaves its pool behind', async () => {
      const sent = Buffer.from('hi');
      const [first, second, whole] = await echo([sent, sent, Buffer.alloc(3)]);
      expect([first.toString(), first.buffer.byteLength, first === second]).to.eql(['hi', 2, true]);
      expect([Buffer.isBuffer(whole), Buffer.isBuffer(await echo(Buffer.alloc(0)))]).to.eql([true, true]);
    });

    it('sends only the bytes of each view, wherever it is, in arguments, messages and replies', async () => {
      const sent = nest(slices);
      expect(await pid.call(['summarizeArgs'])).to.eql(ownBytesEverywhere);
      expect(await pid.call(['summarize', sent])).to.eql(ownBytesEverywhere);
      expect(summarize(await pid.call(['slices']))).to.eql(ownBytesEverywhere);
      expect(sent.instance.field[0].buffer.byteLength).to.equal(64);
    });

    it('changes nothing else in a value that holds a Buffer', async () => {
      const sent = {
        bytes: Buffer.from('hi'),
        odd: JSON.parse('{"__proto__":1}'),
        at: new Date(5),
        re: /a/g,
      };
      sent.list = Object.assign(new Array(3), { 1: sent, extra: 1n });
      const reply = await echo(sent);
      expect(reply).to.eql(sent);
      expect([reply.list[1] === reply, Object.keys(reply.list)]).to.eql([true, ['1', 'extra']]);
      await failure(echo({ ...sent, callback() {} }), 'INVALID_OPTION');
    });

    it('refuses each platform object that would arrive empty', async () => {
      for (const [name, make] of Object.entries(platformObjects)) {
        if (kind === thread && ['Blob', 'BlockList'].includes(name)) {
          expect((await echo([make(), Buffer.from('hi')]))[0]).to.be.instanceOf(make().constructor);
          continue;
        }
        const { message } = await failure(echo(new Map([[make(), 1]])), 'INVALID_OPTION');
        expect(message)
          .to.include(name === 'Link' ? 'URL' : name)
          .and.not.include('secret');
        await failure(pid.call(['platformObject', name]), 'INVALID_OPTION');
      }
    });

    it("takes a DOMException as an error, and an instance of a program's class as its fields", async () => {
      class Request {}
      class Job extends EventTarget {
        id = 1;
      }
      const [error, ...instances] = await echo([
        new DOMException('late', 'TimeoutError'),
        new Request(),
        new Job(),
      ]);
      expect(error).to.be.instanceOf(Error).and.include({ name: 'TimeoutError', message: 'late', code: 23 });
      expect(instances).to.eql([{}, { id: 1 }]);
    });

    it('refuses a reply that is nested too deep, and goes on', async () => {
      const [shallow, ...deep] = [500, 3000, 50_000].map((depth) => pid.call(['chain', depth]));
      for (const { message } of await Promise.all(deep.map((reply) => failure(reply, 'INVALID_OPTION')))) {
        expect(message).to.include('The reply');
      }
      expect(JSON.stringify(await shallow)).to.equal(JSON.stringify(chain(500)));
      expect(await echo(1)).to.equal(1);
    });

    it("leaves out of an error's fields only the parts that cannot cross", async () => {
      expectSalvaged(await echo(httpError()));
      expectSalvaged(await pid.call(['httpError']));
      const doomed = await launch(kind(module));
      doomed.send(['throwHttpError']);
      expectSalvaged((await doomed.exited).error);
    });

    it('refuses a message or an argument that is too deep for a small stack', async () => {
      const options =
        kind === fork ? { execArgv: ['--stack-size=200'] } : { resourceLimits: { stackSizeMb: 0.4 } };
      const logger = recordingLogger();
      const starting = failure(launch(kind(module, [chain(1200)], options)), 'START_FAILED');
      const small = await launch(kind(module, options), { logger });
      small.send(['echo', chain(1200)]);
      const { message } = await failure(small.call(['echo', chain(1200)]), 'INVALID_OPTION');
      expect(message).to.include('The message');
      expect(logger.text).to.include('has lost a message');
      expect(await small.call(['echo', 1])).to.equal(1);
      expect((await starting).message).to.include('An argument');
    });
  });
}
