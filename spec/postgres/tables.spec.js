import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { eventually, failure } from '../support/waiting.js';
import { pool, usePostgres } from './support/database.js';
import { LocalHosts } from './support/local.js';
import { names } from './support/records.js';

const read = (path) => readFileSync(new URL(path, import.meta.url), 'utf8');
const documented = (heading) =>
  read('../../docs/postgres.md')
    .split(heading)[1]
    .match(/```sql\r?\n([^]*?)```/)[1];

describe('the tables of a cluster', () => {
  const postgres = usePostgres();
  const hostsOf = (list) => new LocalHosts(postgres.url, list, { lease: 600_000 });
  const layout = async () => {
    const { rows } = await postgres.admin.query(`
        SELECT concat_ws(' ', table_name, column_name, data_type, is_nullable, column_default, collation_name)
        FROM information_schema.columns WHERE table_schema = current_schema
        UNION ALL SELECT indexdef FROM pg_indexes WHERE schemaname = current_schema ORDER BY 1`);
    return rows;
  };

  it('are created once by hosts that start together', async () => {
    const hosts = hostsOf(names(16));
    await Promise.all(names(8, 'host').map((host) => hosts.join(host)));
    await hosts.spreadOver(...names(8, 'host'));
    expect((await postgres.admin.query('TABLE populator_format')).rows).to.deep.equal([{ version: 1 }]);
  });

  it('are opened as version 1 stored them', async () => {
    await postgres.admin.query(read('fixtures/format-1.sql'));
    const { cluster } = await hostsOf(['held', 'expired', 'left', 'vacated', 'new']).join('next');
    expect((await cluster.populate()).started).to.deep.equal(['expired', 'left', 'vacated', 'new']);
    const taken = (name) => ({ name, host: 'next', token: 5_000_000_002 });
    expect(await cluster.holders()).to.deep.equal([
      taken('expired'),
      { name: 'held', host: 'alive', token: 4_999_999_990 },
      ...['left', 'new', 'vacated'].map(taken),
    ]);
    expect((await postgres.admin.query('SELECT FROM populator_names')).rowCount).to.equal(5);
  });

  it('are refused in a newer format, at the start and by a host that is running', async () => {
    const hosts = hostsOf(['a']);
    const { cluster } = await hosts.join('old');
    await cluster.populate();
    await postgres.admin.query('UPDATE populator_format SET version = 2');
    const newer = /format version 2, which is newer than the 1.*Upgrade populator/;
    expect((await failure(hosts.join('late'), 'START_FAILED')).message).to.match(newer);
    await eventually(async () => newer.test((await cluster.populate().catch((error) => error)).message));
    expect(hosts.running.size).to.equal(0);
  });

  it('are the same by the SQL of the docs, and then need no right to create', async () => {
    const { admin } = postgres;
    const hosts = hostsOf(['a']);
    await (await hosts.join('creator')).cluster.stop();
    const created = await layout();
    await admin.query('DROP TABLE populator_format, populator_clusters, populator_hosts, populator_names');
    await admin.query(`CREATE ROLE my_service LOGIN PASSWORD '${postgres.server.password}'`);
    await admin.query(documented('## The tables'));
    expect(await layout())
      .to.have.length(16)
      .and.deep.equal(created);

    const db = pool(postgres.url.replace('//postgres:', '//my_service:'));
    await hosts.join('migrated', { db });
    await hosts.spreadOver('migrated');
  });

  it('that a host can do without are the same by the SQL of the docs too', async () => {
    const { admin, server, url } = postgres;
    const hosts = hostsOf(['a']);
    await (await hosts.join('creator', { storeEntries: true })).cluster.stop();
    const created = await layout();
    await admin.query(`DO $$ BEGIN EXECUTE (SELECT 'DROP TABLE ' || string_agg(tablename, ', ') FROM pg_tables
      WHERE schemaname = current_schema); END $$; CREATE ROLE storing LOGIN PASSWORD '${server.password}'`);
    const migration = documented('## The tables') + documented('without the second block');
    await admin.query(migration.replaceAll('my_service', 'storing'));
    expect(await layout())
      .to.have.length(32)
      .and.deep.equal(created);

    await hosts.join('migrated', { url: url.replace('//postgres:', '//storing:'), storeEntries: true });
    await eventually(async () => (await admin.query('TABLE populator_entries')).rowCount === 1);
  });
});
