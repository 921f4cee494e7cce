// Measures one cluster on a PostgreSQL of its own, with every host a process on this machine. See bench/README.md.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { availableParallelism, cpus } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import pg from 'pg';
import { buildRelease, RELEASES } from '../../spec/postgres/support/release.js';
import { PostgresServer } from '../../spec/postgres/support/server.js';
import { runCleanups } from '../../spec/support/cleanup.js';

const USAGE =
  'Usage: node bench/cluster/run.js [--names N] [--hosts N] [--lease MS] [--release COMMIT] [--json]';
const HOST_SCRIPT = new URL('host.js', import.meta.url);
const IDLE_MS = 6000;
/** A backend that has gone idle reports its last counts of rows after 10 s. */
const FLUSH_MS = 11_000;
const PATIENCE_MS = 300_000;

function readArguments() {
  const text = (fallback) => ({ type: 'string', default: fallback });
  const options = {
    names: text('100000'),
    hosts: text('3'),
    lease: text('15000'),
    release: { type: 'string' },
    json: { type: 'boolean' },
  };
  const { values } = parseArgs({ options });
  const count = (name, least) => {
    if (/^\d+$/.test(values[name]) && values[name] >= least) return Number(values[name]);
    throw new Error(`--${name} must be a whole number from ${least} up, not "${values[name]}".`);
  };
  const { release } = values;
  if (release !== undefined && !RELEASES.includes(release))
    throw new Error(`--release must be ${RELEASES.join(' or ')}, not "${release}".`);
  return {
    release,
    names: count('names', 1),
    hosts: count('hosts', 2),
    lease: count('lease', 200),
    json: values.json,
  };
}

async function spawnHost([script, ...args], url) {
  const child = fork(script, args, { env: { ...process.env, DATABASE_URL: url } });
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

async function rowsRead(admin) {
  const { rows } = await admin.query(`
    SELECT relname, (seq_tup_read + coalesce(idx_tup_fetch, 0))::float8 AS count FROM pg_stat_user_tables`);
  const countOf = (table) => rows.find(({ relname }) => relname === table)?.count ?? 0;
  return { listRows: countOf('entries'), nameRows: countOf('populator_names') };
}

/**
 * What `action` takes, and what it costs the database, by the server's own counts.
 * The rows are counted later than the rest, and so take in what the hosts read after they have converged.
 */
async function measure(admin, action) {
  await admin.query('SELECT pg_stat_reset()');
  await admin.query('SELECT pg_stat_statements_reset()');
  const began = performance.now();
  await action();
  const ms = performance.now() - began;
  const { rows } = await admin.query(`
    SELECT sum(calls) FILTER (WHERE query = 'COMMIT')::float8 AS transactions, sum(calls)::float8 AS statements,
      sum(total_exec_time + total_plan_time) AS "databaseMs", sum(wal_bytes)::float8 AS "walBytes"
    FROM pg_stat_statements WHERE query NOT LIKE '%pg_stat_statements%'`);
  await sleep(FLUSH_MS);
  return { ms, ...rows[0], ...(await rowsRead(admin)) };
}

async function measureAll({ names, lease }, admin, spawned) {
  await admin.query('CREATE EXTENSION pg_stat_statements');
  await admin.query(`CREATE TABLE entries AS SELECT 'tenant-' || generate_series(1, $1::int) AS name`, [
    names,
  ]);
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
  }

  await change('converge', first, () => askAll(first, 'join', lease));
  phases.idle = { ...(await measure(admin, () => sleep(IDLE_MS))), starts: 0 };
  phases.pass = { ...(await measure(admin, () => first[0].ask('pass'))), starts: 0 };
  names++;
  await change('add', first, () => admin.query(`INSERT INTO entries VALUES ('added'); NOTIFY entries`));
  await change('join', spawned, () => spare.ask('join', lease));
  await change('handover', first, () => spare.end('SIGTERM'));
  await change('takeover', first.slice(1), () => first[0].end('SIGKILL'));
  const { rows } = await admin.query(`
    SELECT pg_total_relation_size('populator_names')::float8 AS "tableBytes",
      current_setting('server_version') AS postgres`);
  return { ...rows[0], phases };
}

/** Each build gets a server of its own. */
async function measureBuild(command, size) {
  const server = await PostgresServer.start({
    fsync: 'on',
    shared_buffers: '128MB',
    max_connections: 20 + size.hosts * 4,
    shared_preload_libraries: 'pg_stat_statements',
    'pg_stat_statements.track_planning': 'on',
  });
  const admin = new pg.Pool({ connectionString: server.url(), idleTimeoutMillis: 0 });
  const spawned = [];
  try {
    for (let i = 0; i <= size.hosts; i++) spawned.push(await spawnHost(command, server.url()));
    return await measureAll(size, admin, spawned);
  } finally {
    await Promise.all([admin.end(), ...spawned.map((host) => host.end('SIGKILL'))]);
    await server.close();
  }
}

const LABELS = {
  converge: 'All hosts start together',
  idle: 'Nothing changes',
  pass: 'One host makes a pass, with no change',
  add: 'One name is added',
  join: 'One more host joins',
  handover: 'That host stops cleanly',
  takeover: 'A host is killed',
};

function printPhases({ tableBytes, phases }) {
  const rows = Object.entries(phases).map(([phase, figures]) => [
    LABELS[phase],
    Object.fromEntries(Object.entries(figures).map(([key, value]) => [key, Math.round(value)])),
  ]);
  console.table(Object.fromEntries(rows));
  console.log(`populator_names takes ${(tableBytes / 1e6).toFixed(1)} MB with its index.`);
}

function print({ names, hosts, lease, machine, postgres, release, ...present }) {
  console.log(`${names} names on ${hosts} hosts, lease ${lease} ms. ${machine}, PostgreSQL ${postgres}.`);
  printPhases(present);
  if (release === undefined) return;
  console.log(`\nThe release ${release.commit}:`);
  printPhases(release);
  const ratio = present.phases.join.ms / release.phases.join.ms;
  console.log(`\nA join takes ${ratio.toFixed(2)} of the time that it takes with ${release.commit}.`);
}

let options;
try {
  options = readArguments();
} catch (error) {
  console.error(`${error.message}\n${USAGE}`);
  process.exit(2);
}

process.on('SIGINT', () => runCleanups().finally(() => process.exit(130)));
try {
  const { json, release: commit, ...size } = options;
  const releasedScript = commit && (await buildRelease(commit)).adopt(HOST_SCRIPT);
  const machine = `${availableParallelism()} x ${cpus()[0]?.model}, Node ${process.versions.node}`;
  const results = { ...size, machine, ...(await measureBuild([HOST_SCRIPT], size)) };
  if (commit) results.release = { commit, ...(await measureBuild([releasedScript, './dist'], size)) };
  if (json) console.log(JSON.stringify(results, null, 2));
  else print(results);
} finally {
  await runCleanups();
}
