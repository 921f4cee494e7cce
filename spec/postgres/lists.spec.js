import { expect } from 'chai';
import { eventually } from '../support/waiting.js';
import { usePostgres } from './support/database.js';
import { LocalHosts } from './support/local.js';
import { HostProcesses } from './support/processes.js';
import { loadsOf, names, replay } from './support/records.js';
import { buildRelease, hasRelease } from './support/release.js';

const stopsOf = (records, stem) =>
  records.filter(({ event, name }) => event === 'stop' && name.startsWith(stem));
const loadsFor = (records, stem) =>
  loadsOf(records.filter(({ event, name }) => event === 'gone' || name.startsWith(stem)));

/** For a host that waits half a lease before it takes the names that others have left. */
const SHORT = { lease: 3000, child: { shutdown: 100 } };

describe('hosts whose lists differ', () => {
  const postgres = usePostgres();
  let hosts, lists, clusters;
  const shared = names(12, 'shared');
  const notes = async () =>
    (
      await postgres.admin.query(`SELECT FROM populator_clusters WHERE cluster <> 'test'
        UNION ALL SELECT FROM populator_names WHERE cluster <> 'test'`)
    ).rowCount;
  const reach = (stem, loads) =>
    eventually(() => {
      const found = loadsFor(hosts.records, stem);
      return Object.keys({ ...found, ...loads }).every((host) => found[host] === loads[host]);
    });

  async function join(host, list, settings) {
    lists[host] = list;
    clusters[host] = (await hosts.join(host, { desiredChildren: () => lists[host], ...settings })).cluster;
    await clusters[host].populate();
  }

  /** Enough passes for every host to ask, be answered, and act. */
  async function settle() {
    for (let round = 0; round < 5; round++)
      for (const cluster of Object.values(clusters)) await cluster.populate();
  }

  beforeEach(() => {
    [hosts, lists, clusters] = [new LocalHosts(postgres.url, [], { lease: 600_000 }), {}, {}];
  });

  it('share what both list, never stop what one lists, and even out once the lists agree', async () => {
    const all = [...shared, ...names(20, 'own')];
    await join('canary', all);
    await join('b', shared);
    await reach('shared', { canary: 6, b: 6 });
    await settle();
    expect([stopsOf(hosts.records, 'own').length, hosts.count('stop')]).to.deep.equal([0, 6]);

    lists.b = all;
    await settle();
    await reach('', { canary: 16, b: 16 });
    await eventually(async () => (await notes()) === 0);
  });

  it('never stop the names that one adds later, nor any other for their sake', async () => {
    await join('canary', shared, SHORT);
    await join('b', shared);
    await reach('shared', { canary: 6, b: 6 });
    const stops = hosts.count('stop');
    lists.canary = [...shared, ...names(20, 'own')];
    await settle();
    await reach('own', { canary: 20 });
    await settle();
    expect(hosts.count('stop')).to.equal(stops);
    await join('c', shared);
    await reach('shared', { canary: 4, b: 4, c: 4 });
    expect(hosts.count('stop')).to.equal(stops + 4);
  });

  it('never stop the names that the other has dropped', async () => {
    const all = [...shared, ...names(20, 'own')];
    await join('a', all, SHORT);
    await join('b', all);
    await reach('', { a: 16, b: 16 });
    const before = hosts.records.length;
    lists.b = shared;
    await settle();
    await reach('own', { a: 20 });
    await join('c', shared);
    await reach('shared', { a: 4, b: 4, c: 4 });
    expect(stopsOf(hosts.records.slice(before), 'own').filter(({ host }) => host === 'a')).to.deep.equal([]);
  });

  it('share among those that agree, beside one that lists none of it, and leave no note behind', async () => {
    await join('odd', names(3, 'own'));
    await join('a', shared, SHORT);
    await reach('shared', { a: 12 });
    await join('b', shared);
    await reach('shared', { a: 6, b: 6 });
    await settle();
    expect(hosts.count('stop')).to.equal(6);
    expect(await notes()).to.be.above(0);
    for (const cluster of Object.values(clusters)) await cluster.stop();
    expect(await notes()).to.equal(0);
  });

  it('leave alone a cluster whose name looks like that of their notes', async () => {
    const tokens = [];
    for (const host of ['first', 'second']) {
      await join(host, ['a'], { cluster: 'populator:asked:a' });
      tokens.push((await clusters[host].holders())[0].token);
      await clusters[host].stop();
    }
    expect(tokens[1]).to.be.above(tokens[0]);
  });

  it('open the tables of the first release, and share a cluster with its hosts through a deploy and back', async function () {
    if (!hasRelease()) this.skip();
    const release = await buildRelease();
    const hosts = await HostProcesses.create(postgres, 12, { lease: 4000 });
    const old = await hosts.join('old', { release, lease: 2000 });
    await hosts.spreadOver('old');
    const first = await hosts.join('new', { lease: 2000 });
    await hosts.spreadOver('old', 'new');
    old.kill();
    await hosts.spreadOver('new');
    await hosts.join('back', { release });
    await hosts.spreadOver('new', 'back');
    first.kill();
    await hosts.spreadOver('back');

    // They cannot say what they list, so a new host keeps the names that they have passed over.
    await hosts.join('canary', {
      query: `SELECT name FROM entries UNION ALL SELECT 'own' || generate_series(1, 20)`,
    });
    await eventually(() => replay(hosts.records).size === 32);
    const stamp = `SELECT xmin::text FROM populator_hosts WHERE host = 'canary'`;
    const stamps = new Set();
    await eventually(async () => stamps.add((await postgres.admin.query(stamp)).rows[0]?.xmin).size > 3);
    expect(stopsOf(hosts.records, 'own')).to.deep.equal([]);
  });

  it('open the tables of commit 18a8193, and share a cluster with its hosts through a deploy and back', async function () {
    if (!hasRelease('18a8193')) this.skip();
    const release = await buildRelease('18a8193');
    const hosts = await HostProcesses.create(postgres, 12, { lease: 600_000 });
    const old = await hosts.join('old', { release });
    await hosts.spreadOver('old');
    const next = await hosts.join('new');
    await hosts.spreadOver('old', 'new');
    await old.stop();
    await hosts.spreadOver('new');
    await hosts.join('back', { release });
    await hosts.spreadOver('new', 'back');
    await next.stop();
    await hosts.spreadOver('back');
  });
});
