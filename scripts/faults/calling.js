// What a host that makes and takes calls adds to its tree. It writes down each message, in a file of all hosts.
import { openSync, writeSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { call, send, worker } from 'populator';
import { KeyedCluster } from 'populator/postgres';
import { isName, isRelay, KEYS, TARGETS } from './call-checks.js';

const BURST_EVERY_MS = 15;
const SAVE_MS = 5;

/** `addresses` has `listen` and `advertise` for each of the two clusters. */
export function calling({ url, host, lease }, { file, addresses }) {
  const descriptor = openSync(file, 'a');
  const note = (record) => writeSync(descriptor, `${JSON.stringify({ host, ...record })}\n`);
  let lastSerial = 0;

  /** Sends the next numbered message, by way of a child's `self` or the module's functions. It never rejects. */
  async function post(by, type, name) {
    const serial = ++lastSerial;
    const id = `${host}#${serial}`;
    const address = [isName(name) ? 'names' : 'keys', name];
    note({ event: 'sent', id, serial, type, name });
    try {
      if (type === 'send') by.send(address, { id, serial });
      else
        note({
          event: 'answered',
          id,
          reply: await by.call(address, { id, serial }, { timeout: 2 * lease }),
        });
    } catch (error) {
      note({ event: 'failed', id, code: error.code, message: error.message });
    }
  }

  function handlerOf(name, token) {
    return async (self, { id, serial }) => {
      note({ event: 'handle', name, token, id });
      // Some take a while, so that a move finds a message in hand, and others behind it.
      if (serial % 4 === 0) await sleep(20);
      if (isRelay(name)) await post(self, 'call', KEYS[serial % KEYS.length]);
      return id;
    };
  }

  function childSpec(name, { token }) {
    const start = (self) => {
      note({ event: 'start', name, token });
      self.defer(() => sleep(SAVE_MS).then(() => note({ event: 'stop', name, token })));
    };
    return worker({ start, handle: handlerOf(name, token) });
  }

  function startSending(self) {
    let bursts = 0;
    const timer = setInterval(() => {
      const name = TARGETS[bursts++ % TARGETS.length];
      for (const type of ['call', 'send', 'call']) post({ call, send }, type, name);
    }, BURST_EVERY_MS);
    // It leaves its calls under way, for the clusters to finish as they stop.
    self.defer(() => clearInterval(timer));
  }

  // A frozen host stops its keys at its first timer, so it is live again once they have had the time to save.
  process.on('SIGCONT', async () => {
    for (let turn = 0; turn < 10; turn++) await sleep(SAVE_MS);
    note({ event: 'awake' });
  });

  const keys = { name: 'keys', db: url, cluster: 'keys', host, lease, shards: 32, childSpec };
  return {
    handlerOf,
    clusterOptions: { name: 'names', ...addresses.names },
    children: [
      // A key is idle for about this long between bursts, so some come while it stops.
      KeyedCluster.spec({ ...keys, ...addresses.keys, idleTimeout: 400 }),
      worker({ start: startSending }),
    ],
  };
}
