// host a ─ proxy ─────────────┐
// host b ─ proxy ─────────────┼─ address ─ primary, or after a failover the other server
// host c ─ proxy ─ PgBouncer ─┘
// The hosts call each other through further proxies, one before each port.
import { readFileSync } from 'node:fs';
import { freePorts } from '../../spec/cli/support/project.js';
import { PgBouncer } from '../../spec/postgres/support/pgbouncer.js';
import { Proxy } from '../../spec/postgres/support/proxy.js';
import { buildRelease } from '../../spec/postgres/support/release.js';
import { PostgresServer } from '../../spec/postgres/support/server.js';
import { afterTest } from '../../spec/support/cleanup.js';
import { MAX_UNAVAILABLE } from './checks.js';
import { HOST_SCRIPT, HostProcess } from './host-process.js';
import { RecordFile } from './record-file.js';

const NAMES = 90;
const RELEASED_TABLES = new URL('../../spec/postgres/fixtures/format-1.sql', import.meta.url);
/** Every secret and every group's label begins with it. */
const SECRET = 'hush';

/** The servers, proxies and hosts of one run. `runCleanups` ends them. */
export class Rig {
  lease;
  primary;
  standby;
  address;
  bouncer;
  hosts = [];
  mostWaitingCommits = 0;
  /** The cluster's tables in which `lookForSecrets` has found one. */
  tablesWithSecrets = new Set();
  #file = new RecordFile();
  #callFile = new RecordFile();
  #added = 0;
  #nextPort;

  /** The first `released` hosts run the commit `release`. */
  static async start({ lease, released, release, storeEntries, restricted }) {
    const rig = new Rig();
    rig.lease = lease;
    rig.#nextPort = await freePorts(6);
    for (const role of ['primary', 'standby']) {
      const server = (rig[role] = await PostgresServer.start());
      afterTest(() => server.close());
    }
    await rig.query(`
      CREATE TABLE entries (name text, only_on text, team text, secret text, version int DEFAULT 1, flaw text);
      CREATE ROLE outsider; CREATE SCHEMA tenant1; CREATE TABLE tenant1.entries (LIKE entries);
      INSERT INTO tenant1.entries VALUES ('decoy')`);
    await rig.addEntries(NAMES, null);
    rig.address = await Proxy.start(restricted ? await rig.#restrictedUrl() : rig.primary.url());
    rig.bouncer = await PgBouncer.start(rig.address.url, { size: 10 });

    const releasedScript = released > 0 && (await buildRelease(release)).adopt(HOST_SCRIPT);
    for (const { url, ...settings } of [
      { label: 'a', url: rig.address.url, max: 10, channel: 'entries' },
      { label: 'b', url: rig.address.url, max: 2 },
      { label: 'c', url: rig.bouncer.url, max: 10 },
    ]) {
      const isReleased = rig.hosts.length < released;
      const isAsReleased = isReleased || restricted;
      const host = new HostProcess(isReleased ? releasedScript : HOST_SCRIPT, await Proxy.start(url), {
        ...settings,
        lease,
        file: rig.#file.path,
        files: [rig.#file, rig.#callFile],
        isAsReleased,
        ...(isAsReleased ? { links: [] } : await rig.#callSettings()),
        hasGroups: !isReleased || release !== '5a55b4f',
        options: { maxUnavailable: MAX_UNAVAILABLE, ...(storeEntries && !isReleased && { storeEntries }) },
      });
      afterTest(() => host.end('SIGKILL'));
      rig.hosts.push(host);
    }
    return rig;
  }

  get records() {
    return this.#file.records;
  }

  get callRecords() {
    return this.#callFile.records;
  }

  /** The hosts that make and take calls. */
  get callers() {
    return this.hosts.filter(({ isAsReleased }) => !isAsReleased);
  }

  query(text, values) {
    return this.primary.query(text, values);
  }

  /** With a `label`, only that host lists them. Three in ten are in one of three groups. */
  async addEntries(count, label) {
    const range = [this.#added + 1, (this.#added += count)];
    await this.query(
      `INSERT INTO entries SELECT 'name' || n, $3, CASE WHEN n % 10 < 3 THEN '${SECRET}-team' || n % 10 END,
        '${SECRET}-' || md5(n::text) FROM generate_series($1::int, $2::int) AS n`,
      [...range, label],
    );
    await this.query('NOTIFY entries');
  }

  editEntries(assignments) {
    return this.query(`UPDATE entries SET ${assignments}; NOTIFY entries`);
  }

  /** Searches every row of the cluster's tables, as text and as bytes. */
  async lookForSecrets() {
    const [, { rows }] = await this.query(`SET xmlbinary = hex;
      WITH tables AS MATERIALIZED (SELECT schemaname, tablename FROM pg_tables WHERE tablename LIKE 'populator%')
      SELECT tablename FROM tables
      WHERE query_to_xml(format('TABLE %I.%I', schemaname, tablename), false, false, '')::text
        ~* '${SECRET}-|${Buffer.from(`${SECRET}-`).toString('hex')}'`);
    for (const { tablename } of rows) this.tablesWithSecrets.add(tablename);
  }

  /** A host keeps its addresses over all its lives. */
  async #callSettings() {
    const [links, addresses] = [[], {}];
    for (const cluster of ['names', 'keys']) {
      const listen = `127.0.0.1:${this.#nextPort++}`;
      links.push(await Proxy.start(`tcp://${listen}`));
      addresses[cluster] = { listen, advertise: new URL(links.at(-1).url).host };
    }
    return { links, calls: { file: this.#callFile.path, addresses } };
  }

  /** Makes the four tables of the releases, and a role that may use them and create no others. */
  async #restrictedUrl() {
    await this.query(`${readFileSync(RELEASED_TABLES, 'utf8')}
      CREATE ROLE service LOGIN PASSWORD '${this.primary.password}' IN ROLE outsider;
      GRANT USAGE ON SCHEMA tenant1 TO service;
      GRANT SELECT ON entries, tenant1.entries, populator_format TO service;
      GRANT SELECT, INSERT, UPDATE, DELETE ON populator_clusters, populator_hosts, populator_names TO service`);
    return Object.assign(new URL(this.primary.url()), { username: 'service' }).href;
  }
}
