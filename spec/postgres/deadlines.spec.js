import { expect } from 'chai';
import { Registry, Supervisor, worker } from 'populator';
import { statuses, supervise } from '../support/children.js';
import { afterTest } from '../support/cleanup.js';
import { fakeClock, gate, never, quiet, watch } from '../support/waiting.js';
import { intercepted, pool, usePostgres } from './support/database.js';
import { LocalHosts } from './support/local.js';
import { names } from './support/records.js';

describe('a host whose database falls silent', () => {
  const postgres = usePostgres();
  let clock, link;

  /** A host whose clock stands at 0, with the default lease. From its first pass on the database is silent. */
  async function cutOff(list, settings) {
    clock = fakeClock();
    link = { pass: (text, send) => send() };
    const db = intercepted(pool(postgres.url), (text, send) => link.pass(text, send));
    const hosts = new LocalHosts(postgres.url, list, { db, step: Infinity });
    const host = await hosts.join('a', settings);
    await host.cluster.populate();
    link.pass = never;
    afterTest(() => {
      link.pass = () => Promise.reject(new Error('over'));
      void host.cluster.kill();
      return clock.advance(15_000);
    });
    return { hosts, ...host };
  }

  it('gives a child its whole default shutdown, and has killed it before the default lease is over', async () => {
    const { hosts, errors } = await cutOff(['a'], { child: { run: never } });
    const self = hosts.selves.get('a');
    await clock.advance(8400);
    expect(self.signal.aborted).to.equal(false);
    await clock.advance(100);
    expect(self.signal.aborted).to.equal(true);
    expect(errors.at(-1).code).to.equal('LEASE_LOST');
    expect(errors.at(-1).message).to.match(/"a" of the cluster "test" could not renew.*within 3750 ms/);
    await clock.advance(4990);
    expect(self.pid.alive).to.equal(true);
    await clock.advance(20);
    expect(self.pid.alive).to.equal(false);
  });

  it('counts from when a renewal was sent, and not from its answer', async () => {
    const { hosts } = await cutOff(['a']);
    const [answered, delivery] = [gate(), gate()];
    link.pass = async (text, send) => {
      link.pass = never;
      const answer = await send();
      answered.open();
      return delivery.then(() => answer);
    };
    await clock.advance(500);
    await answered;
    await clock.advance(3000);
    delivery.open();
    await clock.advance(5400);
    expect(hosts.running.size).to.equal(1);
    await clock.advance(100);
    expect(hosts.running.size).to.equal(0);
  });

  it('fits the default shutdown of a worker and of a supervisor into a short lease', async () => {
    const stubborn = new LocalHosts().child('a', 'inner', 0, { run: never });
    const childSpec = (name) => (name === 'tree' ? Supervisor.spec([stubborn]) : stubborn);
    const { supervisor } = await cutOff(['tree', 'worker'], { lease: 6000, childSpec });
    expect(supervisor.countChildren().active).to.equal(2);
    await clock.advance(5410);
    expect(supervisor.whichChildren()).to.deep.equal([]);
  });

  it('ends children that are starting or in backoff, for good', async () => {
    const { hosts, cluster, supervisor } = await cutOff(['slow', 'waiting'], {
      child: { backoff: { min: 9000, jitter: 0 }, onStart: (self) => clock.now > 0 && self.stopping },
    });
    await supervisor.terminateChild('slow');
    hosts.selves.get('waiting').crash(new Error('broke'));
    await clock.advance(1);
    cluster.send('populate');
    await clock.advance(8000);
    expect(statuses(supervisor)).to.have.members(['slow starting', 'waiting restarting']);
    await clock.advance(2000);
    expect(supervisor.whichChildren()).to.deep.equal([]);
    expect([hosts.count('start'), hosts.running.size]).to.deep.equal([3, 0]);
  });

  for (const [stage, child] of Object.entries({
    'the old child stops': { onStop: () => new Promise((resolve) => setTimeout(resolve, 1000)) },
    'the new child starts': { onStart: (self, { size }) => size === 2 && self.stopping },
    'the old child is put back': {
      onStart: (self, { size }) =>
        size === 2 ? Promise.reject(new Error('bad')) : clock.now > 0 && self.stopping,
    },
  })) {
    it(`cuts a replacement short while ${stage}`, async () => {
      const { hosts, cluster, supervisor } = await cutOff([{ name: 'a', size: 1 }], { child });
      await clock.advance(8000);
      hosts.list = [{ name: 'a', size: 2 }];
      cluster.send('populate');
      await clock.advance(400);
      const starts = hosts.count('start');
      expect(statuses(supervisor)).to.have.length(1).and.not.include('a running');
      await clock.advance(1000);
      expect(supervisor.whichChildren()).to.deep.equal([]);
      expect([hosts.count('start'), hosts.running.size]).to.deep.equal([starts, 0]);
    });
  }

  it('does not wait for the turn of a supervisor that is busy with another child', async () => {
    const registry = new Registry();
    const supervisor = await supervise([], { strategy: 'one_for_all', registry });
    const { hosts } = await cutOff(['a'], { supervisor, registry });
    supervisor.startChild(worker({ start: never })).catch(() => {});
    await clock.advance(8500);
    expect(hosts.running.size).to.equal(0);
  });

  it('lets no supervisor restart a child after a freeze, even ahead of its own timers', async () => {
    const { hosts } = await cutOff(['crashing', 'stubborn'], {
      child: { run: (self) => (self.name === 'stubborn' ? never() : self.stopping) },
    });
    performance.now = () => clock.now + 20_000;
    hosts.selves.get('crashing').crash(new Error('broke'));
    await quiet();
    expect([hosts.count('start'), hosts.count('stop')]).to.deep.equal([2, 1]);
    // At its first timer it gives the rest no time to stop, as the lease is already over.
    await clock.advance(510);
    expect(hosts.selves.get('stubborn').pid.alive).to.equal(false);
  });

  it('tells 30,000 children to stop all at once, and earlier than a few, as that takes time', async () => {
    const { hosts, supervisor } = await cutOff(names(30_000), { concurrency: 1000 });
    expect(supervisor.countChildren().active).to.equal(30_000);
    await clock.advance(6200);
    expect(hosts.count('stop')).to.equal(30_000);
  });

  it('stops without waiting long for the database', async () => {
    const { cluster, hosts } = await cutOff(['a']);
    const stop = watch(cluster.stop());
    await clock.advance(3000);
    expect([stop.value, hosts.running.size]).to.deep.equal([{ reason: 'shutdown' }, 0]);
  });
});
