// Puts a cluster through faults that a seed chooses, and checks it by the workers' own records. See spec/README.md.
import { createHash, randomInt } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { PgBouncer } from '../../spec/postgres/support/pgbouncer.js';
import { RELEASES } from '../../spec/postgres/support/release.js';
import { runCleanups } from '../../spec/support/cleanup.js';
import { callDivergence, expectedOutcomes, losses, replayCalls } from './call-checks.js';
import { allowances, divergence, replay, replayHealth, replayRollouts } from './checks.js';
import {
  databaseFaults,
  deployFaults,
  editFaults,
  hostFaults,
  isHarmless,
  linkFaults,
  mayComeTogether,
  singlesOut,
} from './faults.js';
import { Rig } from './rig.js';

const FAULTS = { ...hostFaults, ...linkFaults, ...databaseFaults, ...editFaults, ...deployFaults };
const USAGE = `Usage: npm run test:faults -- [--seed N] [--rounds N] [--lease MS] [--released HOSTS] [--release COMMIT] [--only FAULT,...]
  [--store-entries | --restricted]
The faults are ${Object.keys(FAULTS).join(', ')}.`;
/** How long the pool may take to converge. It is generous, as the machine may be busy. */
const convergenceLimit = (lease) => 8 * lease + 15_000;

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
      'store-entries': { type: 'boolean', default: false },
      restricted: { type: 'boolean', default: false },
      help: { type: 'boolean', default: false },
    },
  });
  if (values.help) {
    console.log(USAGE);
    process.exit(0);
  }
  const count = (name, least, most = Infinity) => {
    if (/^\d+$/.test(values[name]) && values[name] >= least && values[name] <= most)
      return Number(values[name]);
    throw new Error(`--${name} must be a whole number from ${least} to ${most}, not "${values[name]}".`);
  };
  const only = values.only.split(',');
  const unknown = only.find((name) => !Object.hasOwn(FAULTS, name));
  if (unknown !== undefined) throw new Error(`There is no fault "${unknown}".`);
  const { release, restricted, 'store-entries': storeEntries } = values;
  if (restricted && storeEntries)
    throw new Error('--store-entries needs a table that --restricted leaves out.');
  if (!RELEASES.includes(release))
    throw new Error(`--release must be ${RELEASES.join(' or ')}, not "${release}".`);
  if (!PgBouncer.isInstalled) throw new Error('It needs pgbouncer on the PATH.');
  const [seed, rounds, lease] = [count('seed', 0), count('rounds', 1), count('lease', 1000)];
  return { seed, rounds, lease, released: count('released', 0, 3), release, only, storeEntries, restricted };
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
  const partners = only.filter((name) => mayComeTogether(first, name));
  const names = partners.length > 0 && pick([true, false]) ? [first, pick(partners)] : [first];
  const at = pick([0, 1, 2]);
  return names.map((name, i) => ({
    name,
    host: hosts[(at + i) % hosts.length],
    ms: lease * pick([0.1, 0.4, 0.8, 1, 1.3, 2]),
    pick: picker(seed, round, i),
  }));
}

/** Starts the hosts that are down, and resolves to what is still wrong at the time limit, if anything. */
async function converge(rig, allowed) {
  const { rows: entries } = await rig.query('TABLE entries');
  for (const deadline = performance.now() + convergenceLimit(rig.lease); ; await sleep(100)) {
    const joined = await Promise.all(rig.hosts.map((host) => host.isUp || host.start()));
    const fault = joined.includes(false)
      ? 'a host cannot join'
      : divergence(rig.records, entries, rig.hosts, allowed);
    if (fault === undefined || performance.now() > deadline) return fault;
  }
}

/**
 * Waits for the calls of a round to recover. It began at the record `began`, and the round before it was mended at
 * `checked`. Resolves to why they are `stuck`, if they are, to those that were `lost`, and to the next `checked`.
 */
async function recoverCalls(rig, checked, began) {
  const mended = rig.callRecords.length;
  const isExpected = expectedOutcomes((await rig.query('TABLE entries')).rows, rig.hosts);
  const callers = rig.callers.map(({ name }) => name);
  for (const deadline = performance.now() + convergenceLimit(rig.lease); ; await sleep(250)) {
    const records = rig.callRecords;
    const stuck = callDivergence(records.slice(checked), mended - checked, callers, isExpected);
    if (stuck === undefined || performance.now() > deadline)
      return { stuck, lost: losses(records.slice(began), mended - began, isExpected), checked: mended };
  }
}

/** Resolves to the functions that mend the faults that last. */
async function inflict(rig, plan) {
  const bring = (fault) => FAULTS[fault.name](rig, fault);
  const isEdit = ({ name }) => name in editFaults;
  const mends = [];
  for (const edit of plan.filter(isEdit)) mends.push(await bring(edit));
  mends.push(...(await Promise.all(plan.filter((fault) => !isEdit(fault)).map(bring))));
  return mends.filter(Boolean);
}

/** Checks the pool while the faults last, mends them, and checks it again. Resolves to what is wrong, if anything. */
async function endure(rig, plan, mends, { storeEntries }) {
  const singledOut = rig.hosts.filter((host) => plan.some((fault) => singlesOut(fault, host)));
  const allowed = allowances(
    rig.hosts,
    singledOut.map(({ label }) => label),
    storeEntries,
  );
  // The first look may come before any name has moved to a host that has just joined.
  const before =
    (await converge(rig, allowed)) ?? (await sleep(rig.lease).then(() => converge(rig, allowed)));
  if (before !== undefined) return `before the mend, ${before}`;

  for (const mend of mends) await mend();
  const after = await converge(rig, { mayBeUneven: true });
  if (after !== undefined) return `after the mend, ${after}`;
  // A restart ends the time for which a host takes no share.
  const { mayRest } = replayHealth(rig.records);
  for (const host of rig.hosts) if (mayRest.has(host.name)) await host.end('SIGTERM');
}

/** With `storeEntries` the secrets must turn up in populator_entries, which shows that the search can find them. */
function secretFailures({ tablesWithSecrets }, { storeEntries, released }) {
  const expected = storeEntries && released < 3 ? ['populator_entries'] : [];
  return [
    ...[...tablesWithSecrets]
      .filter((name) => !expected.includes(name))
      .map((name) => `${name} held a secret`),
    ...expected.filter((name) => !tablesWithSecrets.has(name)).map((name) => `${name} held no entry`),
  ];
}

async function run(options) {
  const rig = await Rig.start(options);
  // Some rows last only as long as a rollout. The search fails while a fault has the server down.
  const search = setInterval(() => rig.lookForSecrets().catch(() => {}), 500).unref();
  const times = [];
  const lostWithoutHarm = [];
  let [faults, harmlessRounds] = [0, 0];
  let stuck = await converge(rig);
  let calls = await recoverCalls(rig, 0, 0);
  stuck ??= calls.stuck;
  for (let round = 0; round < options.rounds && stuck === undefined; round++) {
    const plan = planRound(round, options, rig.hosts);
    const [before, callsBefore] = [rig.records.length, rig.callRecords.length];
    const mends = await inflict(rig, plan);
    faults += plan.length;
    const began = performance.now();
    if (mends.length > 0) stuck = await endure(rig, plan, mends, options);
    stuck ??= await converge(rig);
    times.push(Math.round(performance.now() - began));
    calls = await recoverCalls(rig, calls.checked, callsBefore);
    stuck ??= calls.stuck;
    if (isHarmless(plan, rig.callers)) {
      harmlessRounds++;
      lostWithoutHarm.push(...calls.lost);
    }
    const what = plan
      .map(({ name, host, ms }) => `${name} (${host.label}, ${Math.round(ms)} ms)`)
      .join(' + ');
    const stops = rig.records.slice(before).filter(({ event }) => event === 'stop').length;
    const end = stuck ?? `converged in ${times.at(-1)} ms`;
    console.log(`${round + 1}. ${what}: ${stops} stops, ${calls.lost.length} messages failed, ${end}`);
  }

  clearInterval(search);
  await rig.lookForSecrets();
  const { records } = rig;
  const { counts, violations } = replay(records);
  const alone = rig.hosts.filter(({ isAsReleased }) => isAsReleased).map(({ label }) => label);
  const rollouts = replayRollouts(records, alone);
  const messages = replayCalls(rig.callRecords);
  messages.violations['messages lost in harmless rounds'] = lostWithoutHarm;
  console.table({
    seed: options.seed,
    rounds: times.length,
    faults,
    'harmless rounds': harmlessRounds,
    'workers started': counts.starts,
    'starts that failed': records.filter(({ event }) => event === 'failed').length,
    'replacements in groups': rollouts.replacements,
    'moves between hosts': counts.moves,
    'names taken from a frozen host': counts.takenFromFrozen,
    'most commits waiting for a standby': rig.mostWaitingCommits,
    'slowest convergence, ms': Math.max(0, ...times),
    ...messages.counts,
    ...Object.fromEntries(Object.entries(messages.violations).map(([what, found]) => [what, found.length])),
    'names that ran twice on live hosts': violations.twice.length,
    'tokens that did not grow': violations.tokens.length,
    'times that a group had too many down': rollouts.violations.length,
    'tables that held a secret': rig.tablesWithSecrets.size,
    'rounds that did not converge': Number(stuck !== undefined),
  });
  const failures = [
    violations.twice,
    violations.tokens,
    rollouts.violations,
    ...Object.values(messages.violations),
    secretFailures(rig, options),
    stuck ? [stuck] : [],
  ].flatMap((each) => each.slice(0, 5));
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
