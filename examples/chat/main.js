// A tour of host.js, on a PostgreSQL that it starts and removes by itself: node examples/chat/main.js
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { command, DynamicSupervisor } from 'populator';
import { PostgresServer } from '../../spec/postgres/support/server.js';
import { Client } from './client.js';

process.on('SIGINT', () => process.exit(130));
const server = await PostgresServer.start();
const processes = await DynamicSupervisor.start({ logger: false });
const hosts = new Map();
/** The host that has the room. */
let holder;

function startHost(name) {
  return new Promise((resolve) => {
    function stdio(line) {
      console.log(`   ${line}`);
      if (line.includes('has the room')) holder = name;
      if (line.includes('listens on')) resolve(`${line.split(' ').at(-1)}/lobby`);
    }
    const options = { env: { DATABASE_URL: server.url() }, restart: 'temporary', shutdown: 10_000, stdio };
    const spec = command(process.execPath, [join(import.meta.dirname, 'host.js'), name], options);
    hosts.set(name, processes.startChild(spec));
  });
}

/** Each client says 20 lines. `action` comes in the middle of that, and is over before the last five. */
async function talk(clients, title, action) {
  console.log(`\n== ${title}`);
  let longest = 0;
  const acted = sleep(200).then(action);
  const talking = clients.map(async (client) => {
    for (let i = 0; i < 20; i++) {
      if (i === 15) await acted;
      const began = performance.now();
      await client.say(`line ${client.said + 1}`);
      longest = Math.max(longest, performance.now() - began);
      await sleep(25);
    }
  });
  await Promise.all(talking);
  console.log(`   The slowest line took ${Math.round(longest)} ms.`);
}

try {
  console.log('== Three processes start');
  const addresses = await Promise.all(['red', 'green', 'blue'].map(startHost));
  const clients = ['ada', 'joe', 'kim'].map((name, at) => {
    const client = new Client(name, [...addresses.slice(at), ...addresses.slice(0, at)]);
    client.connect();
    return client;
  });
  await talk(clients, 'ada, joe and kim talk in one room, each through a process of their own');
  await talk(clients, `${holder} stops, and hands the room over`, async () =>
    (await hosts.get(holder)).stop(),
  );
  await talk(clients, `${holder} is killed, and its lease runs out`, async () =>
    (await hosts.get(holder)).kill(),
  );

  console.log('\n== The end');
  const [{ lines }] = (await server.query('TABLE chat_rooms')).rows;
  for (const client of clients) {
    while (!client.heard.includes(lines.at(-1))) await sleep(10);
    const order = String(client.heard) === String(lines) ? 'the same order as the others' : 'another order';
    console.log(`   ${client.name} said ${client.said} lines, and heard ${client.heard.length} in ${order}.`);
    await client.leave();
  }
} finally {
  await processes.stop();
  await server.close();
}
