// A tour of host.js, on a PostgreSQL that it starts and removes by itself: node examples/cluster/main.js
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import pg from 'pg';
import { command, DynamicSupervisor } from 'populator';
import { PostgresServer } from '../../spec/postgres/support/server.js';

process.on('SIGINT', () => process.exit(130));
const server = await PostgresServer.start();
const db = new pg.Pool({ connectionString: server.url() });
const hosts = await DynamicSupervisor.start({ logger: false });

function startHost(name) {
  const options = { env: { DATABASE_URL: server.url() }, restart: 'temporary' };
  return hosts.startChild(command(process.execPath, [join(import.meta.dirname, 'host.js'), name], options));
}

/** Does something, and shows who holds what once every tenant's worker is at work on one of `hostCount` hosts. */
async function show(title, hostCount, action) {
  console.log(`\n== ${title}`);
  const result = await action();
  for (;;) {
    await sleep(100);
    const shares = await sharesNow();
    const sizes = shares.map(({ names }) => names.length);
    const isSettled = shares.length === hostCount && shares.every(({ host }) => host !== null);
    if (!isSettled || Math.max(...sizes) - Math.min(...sizes) > 1) continue;
    for (const { host, names } of shares) console.log(`   ${host} holds ${names.join(', ')}`);
    return result;
  }
}

/** Inside a host, `cluster.holders()` tells the same. */
async function sharesNow() {
  if ((await db.query(`SELECT WHERE to_regclass('populator_names') IS NULL`)).rowCount > 0) return [];
  const { rows } = await db.query(`
    SELECT host, array_agg(name ORDER BY name) AS names
    FROM example_tenants LEFT JOIN populator_names USING (name, token) LEFT JOIN populator_hosts USING (session)
    GROUP BY host ORDER BY host`);
  return rows;
}

try {
  await db.query(readFileSync(join(import.meta.dirname, 'tenants.sql'), 'utf8'));
  const red = await show('One host runs every tenant', 1, () => startHost('red'));
  const [green] = await show('Two more join, and each takes its share', 3, () =>
    Promise.all([startHost('green'), startHost('blue')]),
  );
  await show('A row is added', 3, () => db.query(`INSERT INTO example_tenants VALUES ('stark')`));
  await show('red stops, and hands over at once', 2, () => red.stop());
  await show('green is killed, and blue takes over when its lease has run out', 1, () => green.kill());
  console.log('\n== The end');
} finally {
  await hosts.stop();
  await db.end();
  await server.close();
}
