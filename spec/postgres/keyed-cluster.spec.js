import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import { inspect } from 'node:util';
import { expect } from 'chai';
import { call, fork, PopulatorError, Registry, send, thread, waitFor, whereis, worker } from 'populator';
import { KeyedCluster } from 'populator/postgres';
import { supervise } from '../support/children.js';
import { eventually, failure, gate, watch } from '../support/waiting.js';
import { usePostgres } from './support/database.js';
import { KeyedHosts, keyOn, settled, SHARDS } from './support/keyed-hosts.js';
import { Proxy } from './support/proxy.js';

const range = (count) => Array.from({ length: count }, (_, i) => i);

describe('KeyedCluster', () => {
  const postgres = usePostgres();
  let hosts;
  beforeEach(() => (hosts = new KeyedHosts(postgres.url)));

  describe('with two hosts', () => {
    let a, b, here, there;
    beforeEach(async () => {
      [a, b] = await hosts.spread({}, 'a', 'b');
      [here, there] = [await keyOn(a), await keyOn(b)];
    });

    it('gives each key one child, which every host reaches and locates', async () => {
      for (const key of range(40).map((i) => `key${i}`)) {
        const [fromA, fromB] = await Promise.all([call([a, key], ['where']), call([b, key], ['where'])]);
        expect(fromB).to.equal(fromA);
        const { token } = hosts.records.findLast((record) => record.key === key);
        expect(await a.locate(key)).to.eql({ host: fromA, isLocal: fromA === 'a', token });
        expect(await b.locate(key)).to.eql({ host: fromA, isLocal: fromA === 'b', token });
      }
      expect(hosts.records).to.have.length(40);
      expect((await postgres.admin.query(`TABLE populator_names`)).rowCount).to.be.below(2 * SHARDS);

      expect(await waitFor([a, here])).to.equal(whereis([a, here]));
      expect(whereis([a, there])).to.equal(undefined);
      expect((await failure(waitFor([a, there]), 'UNSUPPORTED')).message).to.contain('"b" at 127.0.0.1');
      await failure(a.locate(''), 'INVALID_OPTION');
    });

    it('copies values and errors as for a fork, but not to a local key, which keeps the async context', async () => {
      const value = { map: new Map([[1n, new Date(5)]]), bytes: Buffer.from('hi'), text: '\ud800\0' };
      expect(await call([a, there], ['echo', value])).to.eql(value);
      expect(await call([a, here], ['echo', value])).to.equal(value);
      const user = new AsyncLocalStorage();
      hosts.verbs.user = () => user.getStore();
      expect(await user.run('ann', () => call([a, here], ['user']))).to.equal('ann');
      expect(await user.run('ann', () => call([a, there], ['user']))).to.equal(undefined);

      hosts.verbs.crash = () => Promise.reject(Object.assign(new RangeError('too far'), { code: 'E_FAR' }));
      const [local, remote] = await Promise.all(
        [here, there].map((key) => call([a, key], ['crash']).catch((e) => e)),
      );
      expect(remote).to.be.instanceOf(local.constructor).and.include({ code: local.code });
      expect(inspect(remote)).to.contain('too far');
      expect(await call([a, there], ['where'])).to.equal('b');
    });

    it('fails only the call whose message or reply cannot cross', async () => {
      const held = gate();
      Object.assign(hosts.verbs, {
        hold: () => held,
        large: () => Buffer.alloc(17e6),
        function: () => [() => {}],
      });
      const bystander = call([a, await keyOn(b, 'other')], ['hold'], { timeout: 60_000 });
      for (const [message, cause] of [
        [['echo', () => {}], /^The message .* could not be cloned/s],
        [['echo', Buffer.alloc(17e6)], /^The message .* 16 MB/],
        [['echo', { ['k'.repeat(17e6)]: 1 }], /^The message .* 16 MB/],
        [['function'], /^The reply .* could not be cloned/s],
        [['large'], /^The reply .* 16 MB/],
      ]) {
        expect((await failure(call([a, there], message), 'INVALID_OPTION')).message).to.match(cause);
      }
      expect(await call([a, there], ['echo', Buffer.alloc(16e6)], { timeout: 60_000 })).to.have.length(16e6);
      held.open('fine');
      expect(await bystander).to.equal('fine');
      expect(hosts.records.filter(({ event }) => event === 'stop')).to.eql([]);
    });

    it('lets a timeout and an abort reach the handler, and drops a call that had not begun', async () => {
      const signals = [];
      hosts.verbs.hang = (self, { signal }) =>
        new Promise((resolve) => (signals.push(signal), signal.addEventListener('abort', resolve)));
      const [first, second] = [new AbortController(), new AbortController()];
      const begun = watch(call([a, there], ['hang'], { signal: first.signal }));
      const waiting = watch(call([a, there], ['note', 1], { signal: second.signal }));
      await eventually(() => signals.length === 1);
      second.abort();
      first.abort();
      await failure(call([a, there], ['hang'], { timeout: 300 }), 'TIMEOUT');
      await call([a, there], ['note', 2]);
      expect([begun.state, waiting.state]).to.eql(['rejected', 'rejected']);
      expect(signals.every(({ aborted }) => aborted)).to.equal(true);
      expect(hosts.notesOf(there)).to.eql([2]);
    });

    it('broadcasts to the members of a group on every host, one that has just joined too', async () => {
      hosts.verbs.join = (self) => void self.join('all');
      for (const key of [here, there]) await call([a, key], ['join']);
      const client = await hosts.join('client', {
        clientOnly: true,
        listen: undefined,
        childSpec: undefined,
      });
      for (const from of [a, b, client]) expect(await from.broadcast('all', ['note', from.host])).to.equal(2);
      expect(await a.broadcast('nobody', ['note', 0])).to.equal(0);
      await failure(a.broadcast('all', [() => {}]), 'INVALID_OPTION');
      for (const key of [here, there]) {
        await call([a, key], ['where']);
        expect(hosts.notesOf(key)).to.eql(['a', 'b', 'client']);
      }
    });

    it('lets a host that is clientOnly call, and gives it nothing to hold', async () => {
      const client = await hosts.join('client', {
        clientOnly: true,
        listen: undefined,
        childSpec: undefined,
      });
      expect(await Promise.all([here, there].map((key) => call([client, key], ['where'])))).to.eql([
        'a',
        'b',
      ]);
      await b.stop();
      expect(await call([client, there], ['where'])).to.equal('a');
      await a.stop();
      const late = await failure(call([client, there], ['where'], { timeout: 300 }), 'TIMEOUT');
      expect(late.message).to.contain('not delivered: no host was running it');
      expect(await client.locate(there)).to.equal(undefined);
    });

    it('hands what a stopping host has not begun to the next, after the last save', async () => {
      const [held, saved] = [gate(), gate()];
      hosts.verbs.hold = (self) => (hosts.records.push({ event: 'held' }), held.then(() => self.state.host));
      hosts.onStop = ({ host }) => host === 'b' && saved;
      const options = { timeout: 30_000 };
      const begun = call([a, there], ['hold'], options);
      await eventually(() => hosts.records.at(-1)?.event === 'held');
      const waiting = [a, b].map((from) => call([from, there], ['where'], options));
      const stopped = b.stop();
      held.open();
      expect(await begun).to.equal('b');
      await sleep(200);
      saved.open();
      expect(await Promise.all(waiting)).to.eql(['a', 'a']);
      expect(await stopped).to.eql({ reason: 'shutdown' });
      const lives = hosts.records.filter(({ key }) => key === there);
      expect(lives.map(({ event, host }) => `${event} ${host}`)).to.eql(['start b', 'stop b', 'start a']);
      expect(lives[2].token).to.be.above(lives[0].token);
    });
  });

  it("fails no call, and keeps each sender's order, through joins and clean stops", async () => {
    const keys = range(12).map((i) => `key${i}`);
    const client = await hosts.join('client', { clientOnly: true });
    let [a] = await hosts.spread({}, 'a');
    hosts.verbs.slowNote = (...args) => sleep(1).then(() => hosts.verbs.note(...args));
    const [sent, answers] = [new Map(), []];
    function sendAll(from) {
      const n = sent.get(from.host) ?? 0;
      sent.set(from.host, n + 1);
      for (const key of keys) {
        const message = [n % 5 ? 'note' : 'slowNote', [from.host, n]];
        if (n % 2) expect(send([from, key], message)).to.equal(true);
        else answers.push(call([from, key], message, { timeout: 30_000 }));
      }
    }
    const senders = new Set([client, a]);
    const timer = setInterval(() => senders.forEach(sendAll), 5);
    try {
      for (const label of ['b', 'c']) {
        const next = await hosts.join(label);
        senders.add(next);
        await settled(a, next);
        senders.delete(a);
        await a.stop();
        a = next;
      }
    } finally {
      clearInterval(timer);
    }
    await Promise.all(answers);
    for (const key of keys) {
      for (const from of senders) await call([from, key], ['where']);
      for (const [host, count] of sent) {
        const notes = hosts.notesOf(key).filter(([from]) => from === host);
        expect(
          notes.map(([, n]) => n),
          `${host} to ${key}`,
        ).to.eql(range(count));
      }
      const lives = hosts.records.filter((record) => record.key === key && record.event !== 'note');
      expect(lives.map(({ event }) => event).join()).to.match(/^start(,stop,start)+$/);
    }
  });

  it('moves shards whose keys call each other, with no call failed and in order', async () => {
    let [a] = await hosts.spread({}, 'a');
    const client = await hosts.join('client', { clientOnly: true });
    const counts = new Map();
    hosts.verbs.relay = async (self, context, n) => {
      const { key } = self.state;
      await sleep(3);
      for (const to of [`${key}/x`, `${key}/y`]) {
        void self.send(['rooms', to], ['note', 2 * n]);
        await self.call(['rooms', to], ['note', 2 * n + 1], { timeout: 30_000 });
      }
    };
    let isOver = false;
    const load = range(24).map(async (i) => {
      for (let n = 0; !isOver; counts.set(`key${i}`, ++n))
        await call([client, `key${i}`], ['relay', n], { timeout: 30_000 });
    });
    const moves = (async () => {
      for (const label of ['b', 'c']) {
        const next = await hosts.join(label);
        await settled(a, next);
        await a.stop();
        expect(a.logger.text).to.equal('');
        a = next;
      }
    })();
    await Promise.all([...load, moves.finally(() => (isOver = true))]);
    for (const [key, count] of counts)
      for (const to of [`${key}/x`, `${key}/y`]) expect(hosts.notesOf(to), to).to.eql(range(2 * count));
  });

  it("lets two hosts stop at once while each has a handler that calls the other's shard", async () => {
    const [a, b, c] = await Promise.all(['a', 'b', 'c'].map((label) => hosts.join(label, { shards: 3 })));
    await eventually(() => [a, b, c].every((host) => host.countChildren().active === 1));
    const [onA, onB] = [await keyOn(a), await keyOn(b)];
    const [held, begun] = [gate(), []];
    hosts.verbs.relay = async (self, context, to) => {
      await (begun.push(to), held);
      for (const n of range(3)) void self.send(['rooms', to], ['note', n]);
      return self.call(['rooms', to], ['note', 3], { timeout: 30_000 });
    };
    const [toA, toB] = [await keyOn(a, 'other'), await keyOn(b, 'other')];
    const calls = [
      call([c, onA], ['relay', toB], { timeout: 30_000 }),
      call([c, onB], ['relay', toA], { timeout: 30_000 }),
    ];
    await eventually(() => begun.length === 2);
    const stops = [a.stop(), b.stop()];
    held.open();
    await Promise.all([...calls, ...stops]);
    for (const key of [toA, toB]) expect(hosts.notesOf(key)).to.eql(range(4));
  });

  it('hands over, and waits for its own calls, before a host with no live key has stopped', async () => {
    const [a, b] = await hosts.spread({}, 'a', 'b');
    const held = gate();
    hosts.verbs.hold = () => held;
    const pending = watch(call([a, await keyOn(b)], ['hold'], { timeout: 30_000 }));
    const stopped = a.stop().then(() => pending.state);
    await settled(b);
    held.open();
    expect(await stopped).to.equal('resolved');
    expect(await a.broadcast('all', ['where'])).to.equal(0);
  });

  for (const clientOnly of [true, false]) {
    it(`answers a call that comes while a ${clientOnly ? 'client' : 'host'} is still joining`, async () => {
      await hosts.spread({}, 'a');
      const registry = new Registry();
      const joining = hosts.join('b', { registry, clientOnly });
      const early = registry.call(['rooms', 'lobby'], ['echo', 1], { timeout: 30_000 });
      await joining;
      expect(await early).to.equal(1);
    });
  }

  it('fails a call that has waited for a join that fails', async () => {
    await hosts.join('a');
    const registry = new Registry();
    const joining = failure(hosts.join('b', { registry, shards: 16 }), 'START_FAILED');
    await failure(registry.call(['rooms', 'lobby'], ['where'], { timeout: Infinity }), 'NOT_ALIVE');
    await joining;
  });

  it('handles what it has accepted when the last host stops', async () => {
    const [a] = await hosts.spread({}, 'a');
    hosts.verbs.slowNote = (...args) => sleep(5).then(() => hosts.verbs.note(...args));
    for (const n of range(10)) send([a, 'lobby'], ['slowNote', n]);
    await a.stop();
    expect(hosts.notesOf('lobby')).to.eql(range(10));
    await failure(call([a, 'lobby'], ['where']), 'NOT_ALIVE');
  });

  it('lets a handler call keys of any shard while the last host stops', async () => {
    const [a] = await hosts.spread({}, 'a');
    const keys = range(20).map((i) => `key${i}`);
    const held = gate();
    hosts.verbs.relay = async (self) => {
      await held;
      for (const key of keys) await self.call(['rooms', key], ['note', key]);
    };
    const relayed = call([a, 'lobby'], ['relay'], { timeout: 30_000 });
    await call([a, 'idle'], ['where']);
    const stopped = a.stop();
    await eventually(() => hosts.records.some(({ key, event }) => key === 'idle' && event === 'stop'));
    held.open();
    await Promise.all([relayed, stopped]);
    expect(keys.flatMap((key) => hosts.notesOf(key))).to.eql(keys);
    expect(hosts.records.filter(({ event }) => event === 'stop')).to.have.length(keys.length + 2);
    expect(a.logger.text).to.equal('');
  });

  it('handles nothing more on a host that has lost its lease, whoever still sends to it', async () => {
    const proxy = await Proxy.start(postgres.url);
    const a = await hosts.join('a', { db: proxy.url, lease: 1000 });
    const client = await hosts.join('client', { db: proxy.url, clientOnly: true });
    expect(await call([client, 'lobby'], ['where'])).to.equal('a');
    proxy.drop();
    await eventually(() => hosts.records.at(-1).event === 'stop');
    const calls = [a, client].map((from) => call([from, 'lobby'], ['note', 1], { timeout: 300 }));
    for (const each of calls) await failure(each, 'TIMEOUT');
    const waiting = call([client, 'lobby'], ['note', 2], { timeout: 30_000 });
    proxy.restore();
    await waiting;
    expect(hosts.notesOf('lobby')).to.eql([2]);
    expect(hosts.records.at(-1).token).to.be.above(hosts.records[0].token);
  });

  it('counts maxChildren over the shards of a host, stops idle keys, and contains a bad key', async () => {
    const childSpec = (key) => {
      if (key === 'bad') throw new Error('no such room');
      return worker({
        start: (self) => void (key.startsWith('kept') && self.keepAlive()),
        handle: () => key,
      });
    };
    const [a] = await hosts.spread({ childSpec, maxChildren: 3, idleTimeout: 50 }, 'a');
    const client = await hosts.join('client', { clientOnly: true });
    expect((await failure(call([client, 'bad'], 0), 'START_FAILED')).message).to.contain('no such room');
    await call([client, 'idle'], 0);
    await eventually(() => whereis([a, 'idle']) === undefined);
    for (const n of range(3)) await call([client, `kept${n}`], 0);
    expect(await failure(call([client, 'more'], 0), 'MAX_CHILDREN')).to.be.instanceOf(PopulatorError);
  });

  for (const kind of [thread, fork]) {
    it(`lets a ${kind.name} on one host call a key on another`, async () => {
      const room = new URL('../isolation/fixtures/room.js', import.meta.url);
      async function join(host) {
        const registry = new Registry();
        const rooms = KeyedCluster.spec({
          name: 'rooms',
          db: postgres.url,
          cluster: 'rooms',
          host,
          shards: SHARDS,
          listen: '127.0.0.1:0',
          childSpec: (key) => kind(room, [key]),
        });
        await supervise([worker({ handle: () => 0 }, { name: 'store' }), rooms], { registry });
        return registry.whereis('rooms');
      }
      const [a, b] = [await join('a'), await join('b')];
      await settled(a, b);
      const [here, there] = [await keyOn(a), await keyOn(b)];
      const options = { timeout: 30_000 };
      await call([b, there], ['add', 0], options);
      await call([b, here], ['tell', ['rooms', there], ['add', 2]], options);
      expect(await call([b, here], ['ask', ['rooms', there], ['add', 3]], options)).to.equal(5);
    });
  }

  it('refuses a host with other shards, and options that cannot work', async () => {
    await hosts.join('a');
    const other = await failure(hosts.join('b', { shards: 16 }), 'START_FAILED');
    expect(other.message).to.contain('has 8 shards, and this host has 16');
    for (const [options, words] of [
      [{ listen: undefined }, 'needs listen'],
      [{ listen: '0.0.0.0:7400' }, 'Set advertise'],
      [{ listen: '[::]:7400' }, 'Set advertise'],
      [{ listen: ':7400' }, 'Set advertise'],
      [{ listen: 7400 }, 'HOST:PORT'],
      [{ listen: '127.0.0.1:70000' }, 'HOST:PORT'],
      [{ advertise: '0.0.0.0' }, 'advertise must be'],
      [{ advertise: '7400' }, 'advertise must be'],
      [{ shards: 0 }, 'shards must be'],
      [{ secret: '' }, 'secret must be'],
      [{ secret: ['hush'] }, 'secret must be'],
      [{ childSpec: undefined }, 'childSpec'],
      [{ storeEntries: true }, 'storeEntries'],
    ]) {
      const error = await failure(hosts.join('b', options), 'INVALID_OPTION');
      expect(error.message).to.contain(words).and.not.contain('hush');
    }
  });
});
