// What goes between hosts. The frames are written out here, since hosts of later releases must still read them.
import { createHmac } from 'node:crypto';
import { once } from 'node:events';
import net from 'node:net';
import tls from 'node:tls';
import { inspect } from 'node:util';
import { Deserializer, Serializer } from 'node:v8';
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import { call, send } from 'populator';
import { afterTest } from '../support/cleanup.js';
import { eventually, failure, gate, watch } from '../support/waiting.js';
import { usePostgres } from './support/database.js';
import { KeyedHosts, keyOn, settled } from './support/keyed-hosts.js';
import { Proxy } from './support/proxy.js';

const SECRET = 'hush-hush';
const SEED = Number(process.env.POPULATOR_SEED ?? 22);

function withLength(body) {
  const length = Buffer.alloc(4);
  length.writeUInt32BE(body.length);
  return Buffer.concat([length, body]);
}

function frame(head, value) {
  const serializer = new Serializer();
  serializer.writeHeader();
  serializer.writeValue(head);
  serializer.writeValue([value]);
  return withLength(serializer.releaseBuffer());
}

const jsonFrame = (...parts) => withLength(Buffer.from(JSON.stringify(parts)));

function read(body) {
  if (body[0] !== 0xff) return JSON.parse(body);
  const reader = new Deserializer(body);
  reader.readHeader();
  return [reader.readValue(), reader.readValue()[0]];
}

function framesIn(bytes) {
  const frames = [];
  for (
    let end;
    bytes.length >= 4 && bytes.length >= (end = 4 + bytes.readUInt32BE());
    bytes = bytes.subarray(end)
  ) {
    frames.push(read(bytes.subarray(4, end)));
  }
  return frames;
}

let clients = 0;
const hello = (version = 1) =>
  jsonFrame(['hello', version, { id: `test${++clients}`, host: 'test', address: null }]);

function opened(socket) {
  afterTest(() => socket.destroy());
  const chunks = [];
  const closed = new Promise((resolve) => socket.once('close', resolve));
  socket.on('error', () => {}).on('data', (chunk) => chunks.push(chunk));
  return Object.assign(socket.setNoDelay(), {
    whenClosed: closed,
    frames: () => framesIn(Buffer.concat(chunks)),
  });
}

const plain = (port) => opened(net.connect(port, '127.0.0.1'));

function secure(port, secret = SECRET) {
  const psk = secret && createHmac('sha256', secret).update('rooms').digest();
  const pskCallback = psk ? () => ({ psk, identity: 'populator' }) : undefined;
  const ciphers = 'TLS_AES_128_GCM_SHA256';
  return opened(
    tls.connect({ port, host: '127.0.0.1', ciphers, pskCallback, checkServerIdentity: () => {} }),
  );
}

describe('the link between hosts', () => {
  const postgres = usePostgres();
  let hosts;
  beforeEach(() => (hosts = new KeyedHosts(postgres.url)));

  async function portOf({ host }) {
    const select =
      'SELECT address FROM populator_addresses JOIN populator_hosts USING (session) WHERE host = $1';
    return Number((await postgres.admin.query(select, [host])).rows[0].address.split(':')[1]);
  }

  /** A host that the others reach through a proxy, which is led to its port once that is known. */
  async function behindProxy(label, options) {
    const proxy = await Proxy.start('tcp://127.0.0.1:1');
    const listen = sinon.spy(tls.Server.prototype, 'listen');
    const host = await hosts.join(label, { advertise: new URL(proxy.url).host, ...options });
    proxy.moveTo(listen.lastCall.thisValue.address().port);
    listen.restore();
    return [host, proxy];
  }

  it('closes each bad connection alone, and logs each fault once, without the secret', async () => {
    const [a] = await hosts.spread({ secret: SECRET }, 'a');
    const client = await hosts.join('client', { clientOnly: true, secret: SECRET });
    const held = gate();
    hosts.verbs.hold = () => held;
    const bystander = call([client, 'lobby'], ['hold'], { timeout: 60_000 });
    const port = await portOf(a);
    const note = frame(['send', 1, 'intruder', true], ['note', 1]);
    const says = (socket, ...parts) => (socket.write(Buffer.concat(parts)), socket);
    const faults = [
      [
        /handshake failed \((wrong version|packet length|http request)/,
        () => says(plain(port), hello(), note),
      ],
      [/handshake failed \(no suitable signature/, () => says(secure(port, null), hello(), note)],
      [/handshake failed \(binder does not verify/, () => says(secure(port, 'wrong'), hello(), note)],
      [/handshake timeout/, () => plain(port)],
      [/silent for 3000 ms$/, () => secure(port)],
      [/silent for 3000 ms in the middle of a frame/, () => says(secure(port), hello(), note.subarray(0, 9))],
      [/ended in the middle of a frame/, () => says(secure(port), hello(), note.subarray(0, 9)).end()],
      [/frame of 16777220 bytes is larger/, () => says(secure(port), hello(), Buffer.of(1, 0, 0, 0))],
      [/speaks version 2 of the protocol, and this host speaks 1/, () => says(secure(port), hello(2), note)],
      [/first frame was no hello/, () => says(secure(port), note)],
      [/unknown type "dance"/, () => says(secure(port), hello(), frame(['dance']), note)],
    ];
    await Promise.all([...faults, ...faults].map(([, connect]) => connect().whenClosed));
    await eventually(() => a.logger.reports.length >= faults.length);
    const logged = a.logger.reports.map(({ message }) => message.split('\n')[0]);
    for (const [words] of faults)
      expect(
        logged.filter((line) => words.test(line)),
        `${words} in\n${logged.join('\n')}`,
      ).to.have.length(1);
    expect(logged).to.have.length(faults.length);
    expect(inspect([a.logger.reports, a, client], { depth: 12 })).not.to.contain(SECRET);
    expect(hosts.notesOf('intruder')).to.eql([]);
    held.open('fine');
    expect(await bystander).to.equal('fine');
    expect((await postgres.admin.query('SELECT secret FROM populator_calls')).rows).to.eql([
      { secret: null },
    ]);
  });

  it('reads the same calls however the bytes are cut, and survives any bytes', async () => {
    const [a] = await hosts.spread({ secret: SECRET }, 'a');
    const port = await portOf(a);
    const values = fc.array(fc.oneof(fc.jsonValue({ maxDepth: 2 }), fc.string({ size: 'xlarge' })), {
      minLength: 1,
      maxLength: 8,
    });
    const cuts = fc.array(fc.integer({ min: 1, max: 300 }), { maxLength: 20 });
    const callsOf = (list) =>
      list.map((value, i) => {
        const write = i % 2 === 0 && typeof value === 'string' ? jsonFrame : frame;
        return write(['call', i + 1, 'lobby', i === 0], ['echo', value]);
      });
    async function writeInPieces(socket, bytes, sizes) {
      for (const size of [...sizes, Infinity]) {
        await new Promise((resolve) => socket.write(bytes.subarray(0, size), resolve));
        bytes = bytes.subarray(size);
      }
    }
    const whole = fc.asyncProperty(values, cuts, async (list, sizes) => {
      const socket = secure(port);
      await writeInPieces(socket, Buffer.concat([hello(), ...callsOf(list)]), sizes);
      await eventually(() => socket.frames().length > list.length);
      const expected = structuredClone(list).map((value, i) => [['reply', i + 1], value]);
      expect(socket.frames().slice(1)).to.eql(expected);
      socket.destroy();
    });
    const flips = fc.array(fc.tuple(fc.nat(), fc.integer({ min: 1, max: 255 })), {
      minLength: 1,
      maxLength: 4,
    });
    const damaged = fc.asyncProperty(values, flips, async (list, changes) => {
      const bytes = Buffer.concat([
        hello(),
        ...callsOf(list.slice(0, 2).map((each) => `${inspect(each)}`.slice(0, 5))),
      ]);
      for (const [at, mask] of changes) bytes[at % bytes.length] ^= mask;
      await secure(port).end(bytes).whenClosed;
      expect(await call([a, 'bystander'], ['where'])).to.equal('a');
    });
    await fc.assert(whole, { seed: SEED, numRuns: 40 });
    await fc.assert(damaged, { seed: SEED, numRuns: 150 });
    expect(a.logger.text).not.to.match(/Cannot read prop|is not iterable/);
    expect(hosts.records.filter(({ key }) => key === 'bystander')).to.have.length(1);
  });

  it('gives a value back as a clone would, whether or not it goes as JSON', async () => {
    await hosts.spread({}, 'a');
    const client = await hosts.join('client', { clientOnly: true });
    const shared = {};
    const holed = () => Object.assign(new Array(2), { 1: 'b' });
    const values = [
      ...[undefined, null, false, 0, -0, NaN, -Infinity, 1e21, 1n, '', '\ud800', 'é\0"'],
      ...[[undefined], holed(), Object.assign(holed(), { named: 1 }), Object.assign([], { named: 1 })],
      ...[{ gone: undefined }, { at: new Date(0) }, [new Map([[1, 2]])], [shared, shared], { toJSON: 1 }],
      ...[JSON.parse('{ "__proto__": 1 }'), Object.defineProperty({}, 'toJSON', { value: () => 1 })],
    ];
    for (const value of values) {
      const reply = await call([client, 'lobby'], ['echo', value]);
      expect(inspect(reply)).to.equal(inspect(structuredClone(value)));
      if (value?.[0] === shared) expect(reply[0]).to.equal(reply[1]);
    }
  });

  it('names a host that cannot be reached, and says when the secrets differ', async () => {
    const [a, proxy] = await behindProxy('a');
    await settled(a);
    const stranger = await hosts.join('stranger', { clientOnly: true, secret: SECRET });
    proxy.drop();
    const client = await hosts.join('client', { clientOnly: true });
    const late = await failure(call([client, 'lobby'], ['where'], { timeout: 700 }), 'TIMEOUT');
    const label = `the host "a" at ${new URL(proxy.url).host}`;
    expect(late.message).to.contain(`not delivered: ${label} cannot be reached`);
    expect(client.logger.text.split(`cannot reach ${label}`)).to.have.length(2);
    expect(stranger.logger.text).to.contain(`cannot reach ${label}`).and.contain('the same secret?');
    const waiting = call([client, 'lobby'], ['where'], { timeout: 30_000 });
    proxy.restore();
    expect(await waiting).to.equal('a');
  });

  it('fails a call that may have begun when the link is cut, and never sends it again', async () => {
    const [a, proxy] = await behindProxy('a');
    await settled(a);
    const client = await hosts.join('client', { clientOnly: true });
    const held = gate();
    hosts.verbs.hold = (...args) => (hosts.verbs.note(...args), held);
    const begun = call([client, 'lobby'], ['hold', 1], { timeout: 30_000 });
    await eventually(() => hosts.notesOf('lobby').length > 0);
    proxy.cut();
    expect((await failure(begun, 'CONNECTION_LOST')).message).to.contain('may have been handled');
    held.open();
    await call([client, 'lobby'], ['note', 2], { timeout: 30_000 });
    expect(hosts.notesOf('lobby')).to.eql([1, 2]);
  });

  it('bounds what waits for a silent host, and holds up no call to another', async () => {
    const [a, proxy] = await behindProxy('a');
    const b = await hosts.join('b');
    await settled(a, b);
    const [silent, sound] = [await keyOn(a), await keyOn(b)];
    const client = await hosts.join('client', { clientOnly: true, lease: 60_000 });
    await call([client, silent], ['where']);
    proxy.stall();
    const pending = watch(call([client, silent], ['where'], { timeout: 60_000 }));
    const megabyte = Buffer.alloc(1e6);
    let taken = 0;
    await failure(() => {
      for (; taken < 100; taken++) send([client, silent], ['echo', megabyte]);
    }, 'MAILBOX_FULL');
    expect(taken).to.be.within(30, 40);
    expect(await call([client, sound], ['where'], { timeout: 30_000 })).to.equal('b');
    await failure(call([client, silent], ['where'], { timeout: 100 }), 'TIMEOUT');
    expect(pending.state).to.equal('pending');
  });

  it('gives a link up that has been silent for a lease', async () => {
    const [a, proxy] = await behindProxy('a');
    await settled(a);
    const client = await hosts.join('client', { clientOnly: true, lease: 1000 });
    await call([client, 'lobby'], ['where']);
    proxy.forget();
    const lost = await failure(call([client, 'lobby'], ['where'], { timeout: Infinity }), 'CONNECTION_LOST');
    expect(lost.message).to.contain('silent for 1000 ms');
    expect(await call([client, 'lobby'], ['where'])).to.equal('a');
  });

  it('answers no hello once it has said goodbye', async () => {
    const [a] = await hosts.spread({ secret: SECRET }, 'a');
    const port = await portOf(a);
    const [early, late] = [secure(port), secure(port)];
    await Promise.all([early, late].map((socket) => once(socket, 'secureConnect')));
    // The stop waits for this connection to close.
    early.allowHalfOpen = true;
    early.write(hello());
    await once(early, 'data');
    const stopped = a.stop();
    await once(early, 'end');
    late.write(hello());
    await Promise.race([late.whenClosed, once(late, 'data')]).catch(() => {});
    early.end();
    await stopped;
    expect(early.frames().map(([[type]]) => type)).to.contain('goodbye');
    expect(late.frames()).to.eql([]);
  });

  it('refuses to start on a port that is taken', async () => {
    const listen = `127.0.0.1:${await portOf(await hosts.join('a'))}`;
    expect((await failure(hosts.join('b', { listen }), 'START_FAILED')).message).to.contain(
      `cannot listen on ${listen}`,
    );
  });
});
