// Each fault gets the rig and its share of the seeded choices, does its harm, and resolves once that is undone.
// A fault that the cluster has to live with resolves sooner, to a function that mends it.
import { setTimeout as sleep } from 'node:timers/promises';

const HOUR = 3_600_000;
const LEFTOVERS = [
  'SET search_path TO tenant1',
  'SET ROLE outsider',
  'SET default_transaction_read_only = on',
  'CREATE TEMP TABLE IF NOT EXISTS populator_format (version int)',
];

const onProxy =
  (harm) =>
  async (rig, { host, ms }) => {
    host.proxy[harm]();
    await sleep(ms);
    host.proxy.restore();
  };

const onLinks =
  (harm) =>
  async (rig, { host, ms }) => {
    for (const link of host.links) link[harm]();
    await sleep(ms);
    for (const link of host.links) link.restore();
  };

const ending =
  (signal) =>
  async (rig, { host, ms }) => {
    await host.end(signal);
    await sleep(ms);
  };

export const hostFaults = {
  kill: ending('SIGKILL'),
  stop: ending('SIGTERM'),
  async freeze(rig, { host, ms }) {
    host.freeze();
    await sleep(ms);
    host.wake();
  },
  async broken(rig, { host, ms }) {
    await host.end('SIGTERM');
    host.isBroken = true;
    await sleep(ms);
    return () => {
      host.isBroken = false;
      return host.end('SIGTERM');
    };
  },
  drop: onProxy('drop'),
  stall: onProxy('stall'),
  swallow: onProxy('swallow'),
  async 'stalled-connects'(rig, { host, ms }) {
    host.proxy.swallowNew();
    host.proxy.cut();
    host.query('SELECT', 'SELECT', 'SELECT');
    await sleep(ms);
    host.proxy.restore();
  },
  async 'dead-idle'({ lease }, { host }) {
    host.query(...Array(8).fill('SELECT pg_sleep(0.02)'));
    await sleep(500);
    host.proxy.forget();
    await sleep(lease);
  },
  // The cluster's connections are then ended, unless another fault has the server down. A long freeze brings a rejoin.
  async leftovers(rig, { host, ms, pick }) {
    host.query(...Array(8).fill(`${pick(LEFTOVERS)}; SELECT pg_sleep(0.02)`));
    await sleep(500);
    host.freeze();
    await rig
      .query(
        `SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE '%SET expires_at%'
      AND pid <> pg_backend_pid()`,
      )
      .catch(() => {});
    await sleep(ms);
    host.wake();
  },
};

/** The other hosts cannot call this one, while it still reaches them and the database. */
export const linkFaults = {
  'link-drop': onLinks('drop'),
  'link-stall': onLinks('stall'),
  'link-swallow': onLinks('swallow'),
};

/** No two of these come together. */
export const databaseFaults = {
  async restart(rig, { ms, pick }) {
    await rig.primary.halt({ crash: pick([true, false]) });
    await sleep(ms);
    await rig.primary.resume();
  },
  async 'pooler-restart'({ bouncer }, { ms }) {
    await bouncer.halt();
    await sleep(ms);
    await bouncer.resume();
  },
  async failover(rig, { ms }) {
    await rig.primary.failOverTo(rig.standby);
    [rig.primary, rig.standby] = [rig.standby, rig.primary];
    await sleep(ms);
    rig.address.moveTo(rig.primary.port);
  },
  async 'missing-standby'(rig, { ms }) {
    await rig.primary.configure('synchronous_standby_names', 'missing');
    await sleep(ms * 2);
    const { rowCount } = await rig.primary.query(`SELECT FROM pg_stat_activity WHERE wait_event = 'SyncRep'`);
    rig.mostWaitingCommits = Math.max(rig.mostWaitingCommits, rowCount);
    await rig.primary.configure('synchronous_standby_names');
  },
  // A step does harm only to a host that is out of touch.
  async 'clock-step'({ primary, lease }, { host, ms, pick }) {
    host.proxy.stall();
    await primary.stepClock(pick([1, 1, -1]) * pick([lease * 0.9, lease * 3, HOUR, 400 * 24 * HOUR]));
    await sleep(ms);
    host.proxy.restore();
  },
  // It lasts until the next of its kind.
  async canary(rig, { host, ms, pick }) {
    await rig.query('UPDATE entries SET only_on = NULL');
    await rig.addEntries(pick([0, 5, 20]), host.label);
    await sleep(ms);
  },
  async 'list-change'(rig, { ms, pick }) {
    await rig.query(
      'DELETE FROM entries WHERE name IN (SELECT name FROM entries ORDER BY md5(name) LIMIT $1)',
      [pick([1, 10, 20])],
    );
    await rig.addEntries(pick([1, 10, 20]), null);
    await sleep(ms);
  },
};

/** These come before the other fault of their round, which then meets their rollout. */
export const editFaults = {
  async 'good-edit'(rig, { ms }) {
    await rig.editEntries('version = version + 1');
    await sleep(ms / 2);
  },
  async 'bad-edit'(rig, { pick }) {
    await rig.editEntries(`flaw = '${pick(['throws', 'crashes'])}'`);
    // By then every host has read it.
    await sleep(rig.lease);
    return () => rig.editEntries(pick(['flaw = NULL', 'flaw = NULL, version = version + 1']));
  },
};

/** These restart every host, so only an edit comes with them. */
export const deployFaults = {
  async deploy({ hosts }, { ms }) {
    for (const host of hosts) {
      await host.end('SIGTERM');
      await host.start();
      await sleep(ms / 2);
    }
  },
  async 'bad-deploy'(rig, choices) {
    const mend = await editFaults['bad-edit'](rig, choices);
    await deployFaults.deploy(rig, choices);
    return mend;
  },
};

export function mayComeTogether(...names) {
  const oneIsIn = (faults) => names.some((name) => name in faults);
  return oneIsIn(editFaults) || ((oneIsIn(hostFaults) || oneIsIn(linkFaults)) && !oneIsIn(deployFaults));
}

/** Whether a round has only joins, clean stops and good edits, and leaves a host up to take the calls. */
export function isHarmless(plan, callers) {
  const stops = plan.filter(({ name }) => name !== 'good-edit');
  return stops.length < callers.length && stops.every(({ name }) => name === 'stop' || name === 'deploy');
}

/** Whether a fault may cost this host its names while other hosts can take them. */
export function singlesOut({ name, host: target }, host) {
  if (name === 'pooler-restart') return host.label === 'c';
  return name in deployFaults || ((name in hostFaults || name === 'clock-step') && host === target);
}
