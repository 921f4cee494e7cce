// host a ─ proxy ─────────────┐
// host b ─ proxy ─────────────┼─ address ─ primary, or after a failover the other server
// host c ─ proxy ─ PgBouncer ─┘
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { PgBouncer } from '../../spec/postgres/support/pgbouncer.js';
import { Proxy } from '../../spec/postgres/support/proxy.js';
import { buildRelease } from '../../spec/postgres/support/release.js';
import { PostgresServer } from '../../spec/postgres/support/server.js';
import { afterTest, scratchFolder } from '../../spec/support/cleanup.js';
import { HOST_SCRIPT, HostProcess } from './host-process.js';

const NAMES = 90;

/** The servers, proxies and hosts of one run. `runCleanups` ends them. */
export class Rig {
  lease;
  primary;
  standby;
  address;
  bouncer;
  hosts = [];
  mostWaitingCommits = 0;
  #file = join(scratchFolder(), 'records');
  #added = 0;

  /** The first `released` hosts run the commit `release`. */
  static async start({ lease, released, release }) {
    const rig = new Rig();
    rig.lease = lease;
    writeFileSync(rig.#file, '');
    for (const role of ['primary', 'standby']) {
      const server = (rig[role] = await PostgresServer.start());
      afterTest(() => server.close());
    }
    await rig.query(`CREATE TABLE entries (name text, only_on text); CREATE ROLE outsider;
      CREATE SCHEMA tenant1; CREATE TABLE tenant1.entries AS SELECT 'decoy' AS name, NULL::text AS only_on`);
    await rig.addEntries(NAMES, null);
    rig.address = await Proxy.start(rig.primary.url());
    rig.bouncer = await PgBouncer.start(rig.address.url, { size: 10 });

    const releasedScript = released > 0 && (await buildRelease(release)).adopt(HOST_SCRIPT);
    for (const { url, ...settings } of [
      { label: 'a', url: rig.address.url, max: 10, channel: 'entries' },
      { label: 'b', url: rig.address.url, max: 2 },
      { label: 'c', url: rig.bouncer.url, max: 10 },
    ]) {
      const script = rig.hosts.length < released ? releasedScript : HOST_SCRIPT;
      const host = new HostProcess(script, await Proxy.start(url), { ...settings, lease, file: rig.#file });
      afterTest(() => host.end('SIGKILL'));
      rig.hosts.push(host);
    }
    return rig;
  }

  get records() {
    return readFileSync(this.#file, 'utf8').split('\n').slice(0, -1).map(JSON.parse);
  }

  query(text, values) {
    return this.primary.query(text, values);
  }

  /** With a `label`, only that host lists them. */
  async addEntries(count, label) {
    const range = [this.#added + 1, (this.#added += count)];
    await this.query(`INSERT INTO entries SELECT 'name' || generate_series($1::int, $2::int), $3`, [
      ...range,
      label,
    ]);
    await this.query('NOTIFY entries');
  }
}
