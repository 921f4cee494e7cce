// Counts the requests that fail while an Express app is deployed, beside pm2. See bench/README.md.
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { Agent, get } from 'node:http';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { json } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { install } from '../../scripts/install.js';
import { supervisors } from './supervisors.js';

const CLIENTS = 8;
const REQUEST_MS = 5000;
const MARGIN_MS = 1500;
/** Or a client would count thousands of refusals for each second in which nothing listens. */
const PAUSE_AFTER_FAILURE_MS = 10;

function ask(port, agent, path = '/') {
  return new Promise((resolve, reject) => {
    get({ host: '127.0.0.1', port, path, agent, signal: AbortSignal.timeout(REQUEST_MS) }, (response) => {
      if (response.statusCode === 200) resolve(json(response));
      else reject(new Error(`status ${response.resume().statusCode}`));
    }).on('error', reject);
  });
}

/** Sends requests from shortly before `event` until shortly after it. */
async function underLoad(port, keepAlive, event) {
  const agent = keepAlive && new Agent({ keepAlive });
  const tally = { sent: 0, failed: 0 };
  let isOn = true;
  const clients = Array.from({ length: CLIENTS }, async () => {
    while (isOn) {
      tally.sent++;
      await ask(port, agent).catch(() => (tally.failed++, sleep(PAUSE_AFTER_FAILURE_MS)));
    }
  });
  await sleep(MARGIN_MS);
  const exitCode = await event();
  await sleep(MARGIN_MS);
  isOn = false;
  await Promise.all(clients);
  if (agent) agent.destroy();
  return { ...tally, exitCode };
}

/** Waits until that many processes have answered, and gives their ids. */
async function servingPids(port, copies) {
  const pids = new Set();
  for (const deadline = Date.now() + 30_000; pids.size < copies; await sleep(10)) {
    if (Date.now() > deadline) throw new Error(`Only ${pids.size} of ${copies} copies answer.`);
    const answers = await Promise.allSettled(Array.from({ length: CLIENTS }, () => ask(port, false)));
    for (const { value } of answers) if (value) pids.add(value.pid);
  }
  return [...pids];
}

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await once(server.close(), 'close');
  return port;
}

async function measure(start, copies, keepAlive) {
  const [folder, port] = [mkdtempSync(join(tmpdir(), 'populator-deploy-')), await freePort()];
  const BROKEN_FLAG = join(folder, 'broken');
  const supervisor = await start({ folder, port, copies, env: { BROKEN_FLAG } });
  const events = {
    nothing: () => {},
    restart: supervisor.restart,
    edit: supervisor.edit,
    crash: () => ask(port, false, '/crash').catch(() => {}),
    'broken code': () => (writeFileSync(BROKEN_FLAG, ''), supervisor.restart()),
  };
  const results = {};
  try {
    for (const [name, event] of Object.entries(events)) {
      const before = await servingPids(port, copies);
      results[name] = await underLoad(port, keepAlive, event);
      if (name !== 'restart' && name !== 'edit') continue;
      const after = await servingPids(port, copies);
      if (after.some((pid) => before.includes(pid))) throw new Error(`The ${name} left an old copy.`);
    }
    return results;
  } finally {
    await supervisor.stop();
    rmSync(folder, { recursive: true, force: true });
  }
}

install(join(import.meta.dirname, '..'));
console.log('| Event | Copies | Connections | Populator | pm2 |\n| --- | --- | --- | --- | --- |');
const rows = [];
for (const copies of [1, 4]) {
  for (const keepAlive of [false, true]) {
    const results = [];
    for (const start of Object.values(supervisors)) results.push(await measure(start, copies, keepAlive));
    for (const [order, event] of Object.keys(results[0]).entries()) {
      const cells = results.map(
        ({ [event]: { failed, sent, exitCode } }) =>
          `${failed} of ${sent}${event === 'broken code' ? `, exit code ${exitCode}` : ''}`,
      );
      (rows[order] ??= []).push(
        `| ${[event, copies, keepAlive ? 'kept alive' : 'one a request', ...cells].join(' | ')} |`,
      );
    }
  }
}
console.log(rows.flat().join('\n'));
