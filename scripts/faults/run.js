// Puts a cluster through faults that a seed chooses, and checks it by the workers' own records. See docs/development.md.
import { createHash, randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { PgBouncer } from '../../spec/postgres/support/pgbouncer.js';
import { RELEASES } from '../../spec/postgres/support/release.js';
import { runCleanups } from '../../spec/support/cleanup.js';
import { divergence, replay } from './checks.js';
import { databaseFaults, hostFaults } from './faults.js';
import { Rig } from './rig.js';

const FAULTS = { ...hostFaults, ...databaseFaults };
const USAGE = `Usage: npm run test:faults -- [--seed N] [--rounds N] [--lease MS] [--released HOSTS] [--release COMMIT] [--only FAULT,...]
The faults are ${Object.keys(FAULTS).join(', ')}.`;
/** How long the pool may take to converge. It is generous, as the machine may be busy. */
const patience = (lease) => 8 * lease + 15_000;

function readArguments() {
  const text = (fallback) => ({ type: 'string', default: String(fallback) });
  const { values } = parseArgs({
    options: {
      seed: text(randomInt(1e6)),
      rounds: text(30),
      lease: text(3000),
      released: text(0),
      release: text(RELEASES[0]),
      only: text(Object.keys(FAULTS)),
    },
  });
  const count = (name, least, most = Infinity) => {
    if (/^\d+$/.test(values[name]) && values[name] >= least && values[name] <= most)
      return Number(values[name]);
    throw new Error(`--${name} must be a whole number from ${least} to ${most}, not "${values[name]}".`);
  };
  const only = values.only.split(',');
  const unknown = only.find((name) => !Object.hasOwn(FAULTS, name));
  if (unknown !== undefined) throw new Error(`There is no fault "${unknown}".`);
  const { release } = values;
  if (!RELEASES.includes(release))
    throw new Error(`--release must be ${RELEASES.join(' or ')}, not "${release}".`);
  if (!PgBouncer.isInstalled) throw new Error('It needs pgbouncer on the PATH.');
  const [seed, rounds, lease] = [count('seed', 0), count('rounds', 1), count('lease', 1000)];
  return { seed, rounds, lease, released: count('released', 0, 3), release, only };
}

/** Gives a function that picks from a list. Each key has its own sequence, so no choice depends on timing. */
function picker(...key) {
  let picks = 0;
  return (list) =>
    list[
      createHash('sha256')
        .update(String([key, picks++]))
        .digest()
        .readUInt32BE() % list.length
    ];
}

/** Every fault comes once before any comes again. Half of them get a second beside them, on another host. */
function planRound(round, { seed, only, lease }, hosts) {
  const order = picker(seed, 'order', Math.floor(round / only.length));
  const left = [...only];
  const shuffled = only.map(() => left.splice(order([...left.keys()]), 1)[0]);
  const pick = picker(seed, round);
  const first = shuffled[round % only.length];
  const partners = only.filter((name) => name in hostFaults || first in hostFaults);
  const names = partners.length > 0 && pick([true, false]) ? [first, pick(partners)] : [first];
  const at = pick([0, 1, 2]);
  return names.map((name, i) => ({
    name,
    host: hosts[(at + i) % hosts.length],
    ms: lease * pick([0.1, 0.4, 0.8, 1, 1.3, 2]),
    pick: picker(seed, round, i),
  }));
}

/** Starts the hosts that are down, and resolves to what is still wrong when its patience ends, if anything. */
async function converge(rig) {
  const { rows: entries } = await rig.query('TABLE entries');
  for (const deadline = performance.now() + patience(rig.lease); ; await sleep(100)) {
    const joined = await Promise.all(rig.hosts.map((host) => host.isUp || host.start()));
    const fault = joined.includes(false)
      ? 'a host cannot join'
      : divergence(replay(rig.records).running, entries, rig.hosts);
    if (fault === undefined || performance.now() > deadline) return fault;
  }
}

async function run(options) {
  const rig = await Rig.start(options);
  const times = [];
  let faults = 0;
  let stuck = await converge(rig);
  for (let round = 0; round < options.rounds && stuck === undefined; round++) {
    const plan = planRound(round, options, rig.hosts);
    const before = rig.records.length;
    await Promise.all(plan.map((each) => FAULTS[each.name](rig, each)));
    faults += plan.length;
    const began = performance.now();
    stuck = await converge(rig);
    times.push(Math.round(performance.now() - began));
    const what = plan
      .map(({ name, host, ms }) => `${name} (${host.label}, ${Math.round(ms)} ms)`)
      .join(' + ');
    const stops = rig.records.slice(before).filter(({ event }) => event === 'stop').length;
    console.log(`${round + 1}. ${what}: ${stops} stops, ${stuck ?? `converged in ${times.at(-1)} ms`}`);
  }

  const { counts, violations } = replay(rig.records);
  console.table({
    seed: options.seed,
    rounds: times.length,
    faults,
    'workers started': counts.starts,
    'moves between hosts': counts.moves,
    'names taken from a frozen host': counts.takenFromFrozen,
    'most commits waiting for a standby': rig.mostWaitingCommits,
    'slowest convergence, ms': Math.max(0, ...times),
    'names that ran twice on live hosts': violations.twice.length,
    'tokens that did not grow': violations.tokens.length,
    'rounds that did not converge': Number(stuck !== undefined),
  });
  const failures = [...violations.twice.slice(0, 5), ...violations.tokens.slice(0, 5), stuck ?? []].flat();
  for (const failure of failures) console.error(`Failed: ${failure}`);
  return failures.length === 0;
}

let options;
try {
  options = readArguments();
} catch (error) {
  console.error(`${error.message}\n${USAGE}`);
  process.exit(2);
}

// A frozen host would not notice that this process has gone.
for (const signal of ['SIGINT', 'SIGTERM'])
  process.once(signal, () => runCleanups().finally(() => process.exit(130)));
console.log(`Seed ${options.seed}`);
process.exitCode = (await run(options).finally(runCleanups)) ? 0 : 1;
