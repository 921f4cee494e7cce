// Measures one cluster on a PostgreSQL of its own, with every host a process on this machine. See docs/performance.md.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism, cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import pg from 'pg';
import { PostgresServer } from '../../spec/postgres/support/server.js';

const USAGE = 'Usage: node bench/cluster/run.js [--names N] [--hosts N] [--lease MS] [--json]';
const QUIET_MS = 3000;
const PATIENCE_MS = 300_000;

function readArguments() {
  const text = (fallback) => ({ type: 'string', default: fallback });
  const options = {
    names: text('100000'),
    hosts: text('3'),
    lease: text('15000'),
    json: { type: 'boolean' },
  };
  const { values } = parseArgs({ options });
  const count = (name, least) => {
    if (/^\d+$/.test(values[name]) && values[name] >= least) return Number(values[name]);
    throw new Error(`--${name} must be a whole number from ${least} up, not "${values[name]}".`);
  };
  return {
    names: count('names', 1),
    hosts: count('hosts', 2),
    lease: count('lease', 200),
    json: values.json,
  };
}

async function spawnHost(url) {
  const child = fork(new URL('host.js', import.meta.url), { env: { ...process.env, DATABASE_URL: url } });
  const ended = new AbortController();
  const exited = once(child, 'exit').finally(() => ended.abort());
  const answer = async () => (await once(child, 'message', ended))[0][0];
  await answer();
  return {
    ask: (...message) => (child.send(message), answer()),
    end: (signal) => (child.kill(signal), exited),
  };
}

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const askAll = (hosts, ...message) => Promise.all(hosts.map((host) => host.ask(...message)));
const total = async (hosts, key) => sum((await askAll(hosts, 'count')).map((count) => count[key]));

/** Resolves once all names run, evenly. */
async function converged(hosts, names) {
  for (const deadline = performance.now() + PATIENCE_MS; performance.now() < deadline; await sleep(25)) {
    const loads = (await askAll(hosts, 'count')).map(({ running }) => running);
    if (sum(loads) === names && Math.max(...loads) - Math.min(...loads) <= 1) return;
  }
  throw new Error(`The hosts did not converge within ${PATIENCE_MS} ms.`);
}

/** What `action` takes, and what it costs the database, by the server's own counts. */
async function measure(admin, action) {
  await admin.query('SELECT pg_stat_statements_reset()');
  const began = performance.now();
  await action();
  const ms = performance.now() - began;
  const { rows } = await admin.query(`
    SELECT sum(calls) FILTER (WHERE query = 'COMMIT')::float8 AS transactions, sum(calls)::float8 AS statements,
      sum(total_exec_time + total_plan_time) AS "databaseMs", sum(wal_bytes)::float8 AS "walBytes"
    FROM pg_stat_statements WHERE query NOT LIKE '%pg_stat_statements%'`);
  return { ms, ...rows[0] };
}

async function measureAll({ names, hosts: count, lease }, url, admin, spawned) {
  await admin.query('CREATE EXTENSION pg_stat_statements');
  await admin.query(`CREATE TABLE entries AS SELECT 'tenant-' || generate_series(1, $1::int) AS name`, [
    names,
  ]);
  for (let i = 0; i <= count; i++) spawned.push(await spawnHost(url));
  const [spare, ...first] = spawned;
  const phases = {};

  /** Times a change, after which `hosts` are to share the names. */
  async function change(phase, hosts, action) {
    const before = await total(hosts, 'starts');
    const cost = await measure(admin, () => action().then(() => converged(hosts, names)));
    const distinct = new Set((await askAll(hosts, 'names')).flat()).size;
    if (distinct !== names) throw new Error(`After ${phase}, ${distinct} of ${names} names ran.`);
    if ((await total(hosts, 'lostLeases')) > 0) throw new Error(`A host lost its lease during ${phase}.`);
    phases[phase] = { ...cost, starts: (await total(hosts, 'starts')) - before };
    await sleep(QUIET_MS);
  }

  await change('converge', first, () => askAll(first, 'join', lease));
  phases.idle = { ...(await measure(admin, () => sleep(QUIET_MS * 2))), starts: 0 };
  phases.pass = { ...(await measure(admin, () => first[0].ask('pass'))), starts: 0 };
  await change('join', spawned, () => spare.ask('join', lease));
  await change('handover', first, () => spare.end('SIGTERM'));
  await change('takeover', first.slice(1), () => first[0].end('SIGKILL'));
  const { rows } = await admin.query(`
    SELECT pg_total_relation_size('populator_names')::float8 AS "tableBytes",
      current_setting('server_version') AS postgres`);
  return { ...rows[0], phases };
}

const LABELS = {
  converge: 'All hosts start together',
  idle: 'Nothing changes',
  pass: 'One host makes a pass, with no change',
  join: 'One more host joins',
  handover: 'That host stops cleanly',
  takeover: 'A host is killed',
};

function print({ names, hosts, lease, machine, postgres, tableBytes, phases }) {
  console.log(`${names} names on ${hosts} hosts, lease ${lease} ms. ${machine}, PostgreSQL ${postgres}.`);
  const rows = Object.entries(phases).map(([phase, figures]) => [
    LABELS[phase],
    Object.fromEntries(Object.entries(figures).map(([key, value]) => [key, Math.round(value)])),
  ]);
  console.table(Object.fromEntries(rows));
  console.log(`populator_names takes ${(tableBytes / 1e6).toFixed(1)} MB with its index.`);
}

let options;
try {
  options = readArguments();
} catch (error) {
  console.error(`${error.message}\n${USAGE}`);
  process.exit(2);
}

process.on('SIGINT', () => process.exit(130));
const server = await PostgresServer.start({
  fsync: 'on',
  shared_buffers: '128MB',
  max_connections: 20 + options.hosts * 3,
  shared_preload_libraries: 'pg_stat_statements',
  'pg_stat_statements.track_planning': 'on',
});
const admin = new pg.Pool({ connectionString: server.url() });
const spawned = [];
try {
  const { json, ...size } = options;
  const machine = `${availableParallelism()} x ${cpus()[0]?.model}, Node ${process.versions.node}`;
  const results = { ...size, machine, ...(await measureAll(size, server.url(), admin, spawned)) };
  if (json) console.log(JSON.stringify(results, null, 2));
  else print(results);
} finally {
  await Promise.all([admin.end(), ...spawned.map((host) => host.end('SIGKILL'))]);
  await server.close();
}
