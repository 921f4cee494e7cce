import { expect } from 'chai';
import { eventually } from '../support/waiting.js';
import { usePostgres } from './support/database.js';
import { HostProcesses } from './support/processes.js';
import { Proxy } from './support/proxy.js';
import { replay } from './support/records.js';

// Every `spreadOver` replays the children's records, and fails if a name ever ran on two hosts.
describe('a cluster of OS processes', () => {
  const postgres = usePostgres();
  const lease = 2000;

  it('runs each name once while hosts start together, join, leave and are killed', async () => {
    const hosts = await HostProcesses.create(postgres, 60, { lease });
    const [a, b] = await Promise.all(['a', 'b', 'c'].map((label) => hosts.join(label)));
    await hosts.spreadOver('a', 'b', 'c');
    await Promise.all([a.stop(), hosts.join('d')]);
    b.kill();
    await hosts.spreadOver('c', 'd');
  });

  it('spreads 1,000 names evenly, moves only the share of a joining host, and takes a clean stop at once', async () => {
    // No lease can run out within the test, so every move is a handover.
    const hosts = await HostProcesses.create(postgres, 1000, { lease: 600_000 });
    const [a] = await Promise.all(['a', 'b', 'c'].map((label) => hosts.join(label)));
    await hosts.spreadOver('a', 'b', 'c');
    const before = hosts.records.length;
    await hosts.join('d');
    await hosts.spreadOver('a', 'b', 'c', 'd');
    const stops = hosts.records.slice(before).filter(({ event }) => event === 'stop');
    expect(stops).to.have.length(250);

    expect(await a.stop()).to.deep.equal([0, null]);
    await hosts.spreadOver('b', 'c', 'd');
  });

  it("runs a killed host's names elsewhere within two leases", async () => {
    const hosts = await HostProcesses.create(postgres, 20, { lease: 4000 });
    const [a] = await Promise.all(['a', 'b'].map((label) => hosts.join(label)));
    await hosts.spreadOver('a', 'b');
    const killedAt = performance.now();
    a.kill();
    await hosts.spreadOver('b');
    expect(performance.now() - killedAt).to.be.below(8000);
  });

  it('stops the children of hosts whose traffic is dropped, stalled or lost, before another starts them', async () => {
    const hosts = await HostProcesses.create(postgres, 20, { lease: 3000 });
    const faults = ['drop', 'stall', 'swallow'];
    const proxies = await Promise.all(faults.map(() => Proxy.start(postgres.url)));
    await Promise.all([
      hosts.join('well'),
      ...faults.map((fault, i) => hosts.join(fault, { url: proxies[i].url })),
    ]);
    await hosts.spreadOver('well', ...faults);
    faults.forEach((fault, i) => proxies[i][fault]());
    await hosts.spreadOver('well');
    for (const proxy of proxies) proxy.restore();
    await hosts.spreadOver('well', ...faults);
  });

  it('stops every child in a long outage, and brings each back once after the database has recovered', async () => {
    const hosts = await HostProcesses.create(postgres, 20, { lease });
    await Promise.all(['a', 'b'].map((label) => hosts.join(label)));
    await hosts.spreadOver('a', 'b');
    await postgres.server.halt({ crash: true });
    await eventually(() => replay(hosts.records).size === 0).finally(() => postgres.server.resume());
    await hosts.spreadOver('a', 'b');
  });

  it('disturbs no child when the database restarts within the lease', async () => {
    const hosts = await HostProcesses.create(postgres, 20, { lease: 60_000 });
    await Promise.all(['a', 'b'].map((label) => hosts.join(label)));
    await hosts.spreadOver('a', 'b');
    const { records } = hosts;
    await postgres.server.halt();
    await postgres.server.resume();
    const renewed = `SELECT FROM populator_hosts WHERE expires_at - interval '1 minute' > pg_postmaster_start_time()`;
    await eventually(async () => (await postgres.admin.query(renewed)).rowCount === 2);
    expect(hosts.records).to.deep.equal(records);
  });

  it('stops the children of a frozen host as it wakes, and a fenced write refuses their old tokens', async () => {
    const hosts = await HostProcesses.create(postgres, 4, { lease, writes: true });
    const [a] = await Promise.all(['a', 'b'].map((label) => hosts.join(label)));
    const haveWritten = () =>
      [...replay(hosts.records).values()].every(({ name, token }) =>
        hosts.records.some(
          (record) => record.event === 'wrote' && record.name === name && record.token === token,
        ),
      );
    await hosts.spreadOver('a', 'b');
    await eventually(haveWritten);
    const frozen = [...replay(hosts.records).values()].filter(({ host }) => host === 'a');
    a.freeze();
    await hosts.spreadOver('b');
    await eventually(haveWritten);

    const before = hosts.records.length;
    const since = () => hosts.records.slice(before).filter(({ host }) => host === 'a');
    const refusals = () => since().filter(({ event }) => event === 'refused');
    const as = (event) => frozen.map((start) => ({ ...start, event }));
    a.wake();
    await eventually(() => refusals().length >= 2);
    expect(since().slice(0, 2)).to.have.deep.members(as('stop'));
    expect(refusals()).to.have.deep.members(as('refused'));
    await hosts.spreadOver('a', 'b');
  });

  it('pays no heed to wall clocks that race forward or back', async () => {
    const hosts = await HostProcesses.create(postgres, 20, { lease });
    const hour = 3_600_000;
    const [a] = await Promise.all([
      hosts.join('a', { clockJumps: hour }),
      hosts.join('b', { clockJumps: -hour }),
    ]);
    await hosts.spreadOver('a', 'b');
    const proxy = await Proxy.start(postgres.url);
    await hosts.join('c', { clockJumps: -hour, url: proxy.url });
    await hosts.spreadOver('a', 'b', 'c');
    proxy.stall();
    a.kill();
    await hosts.spreadOver('b');
  });

  it('treats two live processes that give the same host as two hosts', async () => {
    const hosts = await HostProcesses.create(postgres, 20, { lease, host: 'twin' });
    const [a] = await Promise.all(['a', 'b'].map((label) => hosts.join(label)));
    await hosts.spreadOver('a', 'b');
    await a.stop();
    await hosts.spreadOver('b');
  });
});
