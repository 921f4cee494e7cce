import { setTimeout as delay } from 'node:timers/promises';
import { call, main, worker } from '../../dist/index.js';
import { KeyedCluster } from '../../dist/postgres/index.js';
import { KEYS, timeEchoes, withDatabase } from './two-processes.js';

const echoer = { handle: (_self, { n }) => n };

export function hold(db) {
  const childSpec = () => worker(echoer);
  return main([
    KeyedCluster.spec({ name: 'echoes', db, cluster: 'echoes', listen: '127.0.0.1:0', childSpec }),
  ]);
}

const withClient = (work) =>
  withDatabase(import.meta.url, async (db, startHolder) => {
    const stopHolder = await startHolder();
    const client = await KeyedCluster.start({ db, cluster: 'echoes', clientOnly: true });
    return work({ client, startHolder, stopHolder }).finally(() => client.stop());
  });

export const calls = (count) =>
  withClient(({ client }) => timeEchoes(count, (key, n) => call([client, key], { n })));

/** The longest wait of a call, in milliseconds, as a second holder joins, and as the first then stops. None may fail. */
export const handover = (callers) =>
  withClient(async ({ client, startHolder, stopHolder }) => {
    const keys = KEYS.slice(0, callers);
    const callAll = () => Promise.all(keys.map((key) => call([client, key], { n: 0 })));
    async function untilShards(...expected) {
      for (; ; await delay(100)) {
        const loads = new Map();
        for (const { host } of await client.holders()) loads.set(host, (loads.get(host) ?? 0) + 1);
        if ([...loads.values()].join() === expected.join()) return callAll();
      }
    }
    async function longestWait(event) {
      let [longest, isOver] = [0, false];
      async function keepCalling(key) {
        for (let n = 0; !isOver; n++, await delay(10)) {
          const began = performance.now();
          if ((await call([client, key], { n }, { timeout: 30_000 })) !== n)
            throw new Error(`A wrong reply from ${key}.`);
          longest = Math.max(longest, performance.now() - began);
        }
      }
      await Promise.all([event.finally(() => (isOver = true)), ...keys.map(keepCalling)]);
      return longest;
    }
    await untilShards(256);
    return {
      join: await longestWait(startHolder().then(() => untilShards(128, 128))),
      stop: await longestWait(stopHolder('SIGTERM').then(() => untilShards(256))),
    };
  });
