import { Agent, get } from 'node:http';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterTest } from '../../support/cleanup.js';

/** Resolves to what one of the apps says: `{ pid, client }`. */
export function ask(port, options) {
  return new Promise((resolve, reject) => {
    get({ host: '127.0.0.1', port, agent: false, ...options }, (response) => {
      if (response.statusCode === 200) resolve(json(response));
      else reject(new Error(`status ${response.resume().statusCode}`));
    })
      .on('error', reject)
      .on('timeout', () => reject(new Error('timeout')));
  });
}

/** Keeps requests under way, half of them on connections that are kept alive, until `stop`. */
export function load(port) {
  const keepAlive = new Agent({ keepAlive: true });
  const [pids, failures] = [new Set(), []];
  let isOn = true;
  const clients = [false, false, keepAlive, keepAlive].map(async (agent) => {
    while (isOn) {
      await ask(port, { agent }).then(
        ({ pid }) => pids.add(pid),
        (error) => failures.push(error.message),
      );
      await sleep(15);
    }
  });
  afterTest(() => {
    isOn = false;
    keepAlive.destroy();
  });
  return {
    pids,
    async stop() {
      isOn = false;
      await Promise.all(clients);
      keepAlive.destroy();
      return failures;
    },
  };
}
