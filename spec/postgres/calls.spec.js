import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { call, Registry, send, whereis, worker } from 'populator';
import { Cluster } from 'populator/postgres';
import { dynamic } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { eventually, failure, gate } from '../support/waiting.js';
import { usePostgres } from './support/database.js';
import { HostProcesses } from './support/processes.js';
import { names } from './support/records.js';
import { buildRelease, hasRelease } from './support/release.js';

describe("calls to a Cluster's names", () => {
  const postgres = usePostgres();
  let list, notes;
  beforeEach(() => ([list, notes] = [names(6), []]));

  async function join(host, options) {
    const registry = new Registry();
    const handle = async (self, [verb, value]) => {
      if (verb === 'crash') throw new Error('bad message');
      if (verb === 'note') notes.push(value);
      if (verb === 'hold') await (notes.push('held'), held);
      return `${self.state.version ?? self.state} on ${host}`;
    };
    return kept(
      Cluster.start({
        db: postgres.url,
        cluster: 'test',
        host,
        registry,
        logger: false,
        listen: '127.0.0.1:0',
        supervisor: await dynamic({ registry, logger: false }),
        desiredChildren: () => list,
        childSpec: (entry) => worker({ start: () => entry, handle }, { backoff: { min: 20 } }),
        ...options,
      }),
    );
  }
  let held;
  const client = () =>
    kept(Cluster.start({ db: postgres.url, cluster: 'test', clientOnly: true, registry: new Registry() }));
  const holdsSome = (cluster) =>
    eventually(async () => (await cluster.holders()).find(({ host }) => host === cluster.host));

  it('reach the holder from any host, and from the first moment', async () => {
    const a = await join('a');
    expect(await call([a, list[0]], [])).to.equal(`${list[0]} on a`);
    const [b, caller] = [await join('b'), await client()];
    await eventually(async () => (await a.holders()).filter(({ host }) => host === 'b').length === 3);
    for (const { name, host, token } of await a.holders()) {
      for (const from of [a, b, caller]) expect(await call([from, name], [])).to.equal(`${name} on ${host}`);
      expect(await caller.locate(name)).to.eql({ host, isLocal: false, token });
      expect(whereis([a, name]) !== undefined).to.equal(host === 'a');
    }
    for (const from of [a, caller]) await failure(call([from, 'unlisted'], []), 'NOT_FOUND');
  });

  it('reach a name that is added, and not one that is removed', async () => {
    const [a, caller] = [await join('a'), await client()];
    await call([caller, list[0]], []);
    const [gone] = list.splice(0, 1, 'new');
    await a.populate();
    expect(await call([caller, 'new'], [])).to.equal('new on a');
    await failure(call([caller, gone], []), 'NOT_FOUND');
  });

  it('wait in order through a crash, a replacement and a move, and none in hand is cut off', async () => {
    list = [{ name: 'x', version: 1 }];
    const [a, caller] = [await join('a'), await client()];
    const options = { timeout: 30_000 };
    const crashed = call([caller, 'x'], ['crash'], options).catch((error) => error);
    send([caller, 'x'], ['note', 1]);
    expect(await call([caller, 'x'], ['note', 2], options)).to.equal('1 on a');
    expect(await crashed).to.be.instanceOf(Error);

    async function across(change, before, after) {
      [held, notes] = [gate(), []];
      const calls = [['hold'], ['note', 1], ['note', 2]].map((each) => call([caller, 'x'], each, options));
      await eventually(() => notes.length > 0);
      const pid = whereis([a, 'x']);
      const changed = change();
      await eventually(() => whereis([a, 'x']) !== pid);
      held.open();
      expect(await Promise.all(calls)).to.eql([before, after, after]);
      expect(notes).to.eql(['held', 1, 2]);
      await changed;
    }
    list = [{ name: 'x', version: 2 }];
    await across(() => a.populate(), '1 on a', '2 on a');
    await join('b');
    await across(() => a.stop(), '2 on a', '2 on b');
  });

  it('open no port and make no table without listen, and say what is missing', async () => {
    const a = await join('a', { listen: undefined });
    await holdsSome(a);
    expect((await failure(call([a, list[0]], []), 'UNSUPPORTED')).message).to.contain('Give it listen');
    expect((await postgres.admin.query(`SELECT to_regclass('populator_calls') AS t`)).rows).to.eql([
      { t: null },
    ]);
    const refusal = await failure(call([await client(), list[0]], []), 'UNSUPPORTED');
    expect(refusal.message).to.contain('held by the host "a", which takes no calls');
  });

  it('share a cluster with a released host, whose names say that it takes no calls', async function () {
    if (!hasRelease('18a8193')) this.skip();
    const hosts = await HostProcesses.create(postgres, 6, { lease: 5000 });
    const old = await hosts.join('old', { release: await buildRelease('18a8193') });
    await hosts.spreadOver('old');
    const a = await join('a');
    await eventually(async () => (await a.holders()).filter(({ host }) => host === 'a').length === 3);
    const { name } = (await a.holders()).find(({ host }) => host === 'old');
    expect((await failure(call([a, name], []), 'UNSUPPORTED')).message).to.contain(
      '"old", which takes no calls',
    );
    await old.stop();
    expect(await call([a, name], [], { timeout: 30_000 })).to.equal(`${name} on a`);
  });

  it('work for a role that may create nothing, once the SQL of the docs has been run', async () => {
    const page = readFileSync(new URL('../../docs/postgres.md', import.meta.url), 'utf8');
    const blocks = [...page.matchAll(/```sql\n(CREATE TABLE populator_[^`]*)```/g)].map(([, text]) => text);
    await postgres.admin.query(`CREATE ROLE my_service LOGIN PASSWORD 'word'; ${blocks[0]} ${blocks[1]}`);
    const db = Object.assign(new URL(postgres.url), { username: 'my_service', password: 'word' }).href;
    const refusal = await failure(join('a', { db }), 'START_FAILED');
    expect(refusal.message).to.contain('CREATE TABLE IF NOT EXISTS').and.contain('populator_addresses');
    await postgres.admin.query(blocks[2]);
    await join('a', { db });
    expect(await call([await join('b', { db, clientOnly: true }), list[0]], [])).to.equal(`${list[0]} on a`);
  });
});
