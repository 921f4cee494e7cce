import { expect } from 'chai';
import {
  call,
  command,
  DynamicSupervisor,
  PartitionSupervisor,
  Pool,
  Receiver,
  send,
  Supervisor,
  TaskSupervisor,
  whereis,
  worker,
} from 'populator';
import { intercepted, pool, usePostgres } from '../../postgres/support/database.js';
import { LocalHosts } from '../../postgres/support/local.js';
import { dynamic, echo, supervise } from '../../support/children.js';
import { kept } from '../../support/cleanup.js';
import { eventually, gate, never, quiet } from '../../support/waiting.js';
import { FOR_LONG, fragile, labelsOf, rowOf, rowsOf, serve } from './support.js';

const many = (count, make) => Array.from({ length: count }, (_, n) => make(n));

async function crash(name, error = new Error(`${name} broke`)) {
  send(name, error);
  await quiet();
}

async function panelOf(snapshot, label) {
  return (await snapshot({ selected: rowOf(await snapshot(), label).key })).panel;
}

describe("the dashboard's snapshots", () => {
  describe('of the tree', () => {
    it('have status, restarts, backoff, mailboxes and the memory of processes', async () => {
      const app = await supervise(
        [
          worker({ handle: never }, { name: 'slow' }),
          command('sleep', ['600'], { name: 'process' }),
          Supervisor.spec([fragile('once'), fragile('down', { backoff: FOR_LONG })], { name: 'inner' }),
        ],
        { name: 'app' },
      );
      const { snapshot } = await serve(app);
      many(3, () => send('slow', 'wait'));
      await crash('once');
      await crash('down');
      const taken = await snapshot();
      expect(labelsOf(taken)).to.eql(['app', 'inner', 'once', 'down', 'slow', 'process']);
      expect(taken.totals).to.include({ children: 5, running: 4, troubled: 2, crashes: 2, restarts: 1 });
      expect(rowOf(taken, 'once')).to.include({
        status: 'running',
        restarts: 1,
        trouble: 'crashed: once broke',
      });
      expect(rowOf(taken, 'down').restartIn).to.be.within(500_000, 600_000);
      expect(rowOf(taken, 'slow').mailbox).to.equal(3);
      expect(rowOf(taken, 'process').memory).to.be.within(1000, 100e6);
      expect(taken.rates.crashes.reduce((sum, count) => sum + count)).to.equal(2);
    });

    it("keep a child's last five exits with their stacks and causes, across a restart from above", async () => {
      const inner = Supervisor.spec([fragile('a')], { name: 'inner', maxRestarts: 3 });
      const { snapshot } = await serve(await supervise([inner]));
      for (let n = 1; n <= 6; n++)
        await crash('a', new Error(`fault ${n}`, { cause: new TypeError('deep') }));
      const { exits } = await panelOf(snapshot, 'a');
      expect(exits.map(({ message }) => message)).to.eql([6, 5, 4, 3, 2].map((n) => `fault ${n}`));
      expect(exits[0].stack).to.match(/snapshot\.spec\.js[^]*Caused by: TypeError: deep/);
      expect((await panelOf(snapshot, 'inner')).exits[0]).to.include({ reason: 'gave up', isFailure: true });
    });

    it('keep the crash of a task, however many others finish after it', async () => {
      const tasks = await kept(TaskSupervisor.start({ logger: false }));
      const { snapshot } = await serve(tasks);
      await tasks.run(() => Promise.reject(new Error('lost'))).catch(String);
      for (let batch = 0; batch < 12; batch++) {
        await Promise.all(many(60, () => tasks.run(() => 'done')));
        await snapshot();
      }
      const { timeline } = await snapshot();
      expect(timeline.map(({ text }) => text)).to.eql(['crashed: lost']);
      expect((await snapshot({ selected: timeline[0].key })).panel.exits[0].stack).to.include('Error: lost');
    });

    it('say why the root has ended', async () => {
      const { snapshot } = await serve(await supervise([fragile('a')], { maxRestarts: 0 }));
      await crash('a');
      const { tree } = await snapshot();
      expect(tree.status).to.equal('stopped');
      expect(tree.trouble).to.match(/^gave up: .*a broke/);
    });

    it('count no stop as a crash, even under brutal_kill', async () => {
      const app = await supervise([fragile('a'), fragile('b', { shutdown: 'brutal_kill' })]);
      const { snapshot } = await serve(app);
      for (const name of ['a', 'b']) await app.terminateChild(name);
      expect((await snapshot()).totals).to.include({ running: 0, troubled: 0, crashes: 0 });
    });

    it('hold no args, env, state or messages, and only what redact leaves of an error', async () => {
      const behaviour = { start: () => 'SECRET state', handle: (self, action) => action() };
      const app = await supervise(
        [
          worker(behaviour, ['SECRET arg'], { name: 'a' }),
          command('sh', ['-c', 'sleep 600', 'SECRET word'], { name: 'mute', env: { KEY: 'SECRET env' } }),
        ],
        { maxRestarts: 9 },
      );
      const { snapshot } = await serve(app, { redact: (text) => text.replaceAll('hunter2', '***') });
      for (const action of [
        () => Promise.reject(Object.assign(new Error('login hunter2'), { config: 'SECRET property' })),
        () => Promise.reject({ order: 'SECRET object' }),
        () => call('mute', { card: 'SECRET message' }),
      ])
        await crash('a', action);
      const taken = await snapshot({ selected: rowOf(await snapshot(), 'a').key });
      expect(taken.panel.exits.map(({ message }) => message)).to.eql([
        '"mute" has no handler for a message.',
        'an object that is not an Error',
        'login ***',
      ]);
      expect(JSON.stringify(taken)).not.to.match(/SECRET|hunter2/);
    });

    it('outlive errors that cannot be read, and a redact that throws', async () => {
      const app = await supervise([fragile('a')], { maxRestarts: 9 });
      const plain = await serve(app);
      const broken = await serve(app, { redact: (text) => text.no.such });
      const { proxy, revoke } = Proxy.revocable({}, {});
      revoke();
      for (const error of [null, Symbol('odd'), proxy, new Error('private')]) await crash('a', error);
      expect((await panelOf(plain.snapshot, 'a')).exits).to.have.length(4);
      expect(JSON.stringify(await panelOf(broken.snapshot, 'a')))
        .to.include('redact threw')
        .but.not.include('private');
    });
  });

  describe('of a large tree', () => {
    it('put what is down first, page the rest, and stay small in a storm', async () => {
      const children = many(5000, (n) => fragile(`c${n}`, { backoff: n === 4321 && FOR_LONG }));
      const { snapshot } = await serve(await supervise(children, { name: 'app', maxRestarts: 5000 }));
      const error = new Error('x'.repeat(100_000));
      many(4500, (n) => send(`c${n}`, error));
      await quiet();

      const first = await snapshot();
      expect(first.totals).to.include({ children: 5000, troubled: 4500, crashes: 4500, restarts: 4499 });
      expect(labelsOf(first)).to.eql(['app', 'c4321', ...many(24, (n) => `c${n}`)]);
      expect(JSON.stringify(first).length).to.be.below(60_000);
      expect(first.timeline.map(({ kind }) => kind)).to.include.members(['gap', 'crash', 'restart']);
      const last = await snapshot({ pages: [[first.tree.key, 1e9]] });
      expect(labelsOf(last).slice(1)).to.eql(many(25, (n) => `c${4975 + n}`));
      expect((await panelOf(snapshot, 'c3')).exits[0].stack).to.include('Error: xxx');
    });

    it('leave supervisors closed past 200 rows, yet lead to trouble and to matches', async () => {
      const group = (g) =>
        Supervisor.spec(
          many(30, (n) => fragile(`c${g}-${n}`)),
          { name: `g${g}` },
        );
      const { snapshot } = await serve(await supervise(many(40, group), { name: 'app' }));
      await crash('c39-29');
      const taken = await snapshot();
      expect(labelsOf(taken).slice(0, 3)).to.eql(['app', 'g39', 'c39-29']);
      expect(rowsOf(taken.tree)).to.have.length.within(200, 226);
      const { key, children } = rowOf(taken, 'g20');
      expect(children).to.equal(undefined);
      expect(labelsOf(await snapshot({ open: [[key, true]] }))).to.include('c20-0');

      const found = await snapshot({ search: 'C35-28' });
      expect([found.matches, labelsOf(found), found.timeline]).to.eql([1, ['app', 'g35', 'c35-28'], []]);
    });

    it('miss no child that stays, while others leave in the middle of the walk', async () => {
      const app = await dynamic();
      for (let n = 0; n < 3; n++) await app.startChild(fragile(`c${n}`));
      const { snapshot } = await serve(app);
      // The walk asks this one for its queue, which is the moment for those around it to leave.
      const pool = await app.startChild(Pool.spec({ name: 'middle' }));
      for (const name of ['last-1', 'last-2']) await app.startChild(fragile(name));
      pool.stats = () => {
        for (const name of ['c2', 'middle']) whereis(name) && void app.terminateChild(name);
        return { size: 0, busy: 0, queued: 0 };
      };
      expect(labelsOf(await snapshot({ search: 'last' })).slice(1)).to.eql(['last-1', 'last-2']);
      expect(app.countChildren().specs).to.equal(4);
    });

    it('let a supervisor that the search has found be opened', async () => {
      const { snapshot } = await serve(await supervise([Supervisor.spec([fragile('a')], { name: 'inner' })]));
      const found = await snapshot({ search: 'inner' });
      expect([found.matches, labelsOf(found).slice(1)]).to.eql([1, ['inner']]);
      const open = [[rowOf(found, 'inner').key, true]];
      expect(labelsOf(await snapshot({ search: 'inner', open })).slice(1)).to.eql(['inner', 'a']);
    });

    it('find children and events by their errors, but not by what is hidden of those', async () => {
      const redact = (text) => text.replaceAll('hunter2', '***');
      const { snapshot } = await serve(await supervise([fragile('a'), fragile('b')]), { redact });
      await crash('a', new Error('ECONNREFUSED for hunter2'));
      await crash('b', { token: 'hunter3' });
      const found = await snapshot({ search: 'econnrefused' });
      expect([labelsOf(found).slice(1), found.timeline.length]).to.eql([['a'], 1]);
      const { matches, timeline } = await snapshot({ search: 'hunter' });
      expect([matches, timeline]).to.eql([0, []]);
    });

    it('know a child by a key that another dashboard gave, whatever its id', async () => {
      const ids = ['a/b %zz#', 'é'];
      const app = await supervise(
        [...ids, 'x'.repeat(500), '\ud800'].map((id) => fragile(undefined, { id })),
      );
      const [first, second] = [await serve(app), await serve(app)];
      for (const { key, label } of (await first.snapshot()).tree.children.items) {
        const { snapshot } = ids.includes(label) ? second : first;
        expect((await snapshot({ selected: key })).panel.row.label).to.equal(label);
      }
    });

    it('find children that have only a generated id', async () => {
      const app = await dynamic();
      await app.startChild(worker(echo));
      await app.startChild(
        worker(async function poll(self) {
          await self.stopping;
        }),
      );
      expect(
        labelsOf(await (await serve(app)).snapshot({ search: 'poll' }))
          .slice(1)
          .join(),
      ).to.match(/^poll#\d+$/);
    });
  });

  describe('of populators', () => {
    const childSpec = ({ name, start }) => worker({ start: () => start?.(name) });
    const refuse = (name) => Promise.reject(new Error(`no ${name}`));

    async function populate(list, settings) {
      const supervisor = settings?.supervisor ?? (await dynamic({ name: 'pool' }));
      const { snapshot } = await serve(supervisor);
      const desiredChildren = () => list;
      const receiver = await kept(
        Receiver.start({ supervisor, desiredChildren, childSpec, logger: false, ...settings }),
      );
      await receiver.populate();
      const apply = (next) => ((list = next), receiver.populate());
      return { snapshot, apply, card: async (view) => (await snapshot(view)).populators.items[0] };
    }

    it('show one that stands outside the tree and fills it, and none that has nothing to do with it', async () => {
      const other = await kept(PartitionSupervisor.start({ partitions: 2, logger: false }));
      const { card } = await populate(many(5, String), { supervisor: other });
      const { snapshot } = await populate(['a', 'b']);
      expect((await snapshot()).populators.items).to.have.length(1);
      expect((await snapshot()).populators.items[0]).to.include({
        kind: 'Receiver',
        supervisor: 'pool',
        wanted: 2,
      });
      expect(await card()).to.include({ wanted: 5, running: 5 });
    });

    it('page the failed entries, each with its reason and its exits', async () => {
      const { card, snapshot } = await populate([
        'ok',
        ...many(10, (n) => ({ name: `e${n}`, start: refuse })),
      ]);
      const { wanted, running, problems } = await card();
      expect([wanted, running, problems.items.length]).to.eql([11, 1, 8]);
      expect((await card({ search: 'no e7' })).problems.items.map(({ name }) => name)).to.eql(['e7']);
      const [, last] = (await card({ pages: [[problems.paging.key, 1]] })).problems.items;
      expect(last).to.include({ name: 'e9', state: 'failed', reason: '"e9" failed to start: no e9' });
      const { panel, totals } = await snapshot({ selected: last.key });
      expect([panel.row, panel.exits[0].message, totals.failedEntries]).to.eql([undefined, 'no e9', 10]);
    });

    it("show a rollout's progress, and then what its failure defers", async () => {
      const { card, apply } = await populate([{ name: 'a' }, { name: 'b' }, { name: 'c' }], {
        group: () => 'all',
      });
      const second = gate();
      const start = (name) => name === 'b' && second;
      const pass = apply(['a', 'b', 'c'].map((name) => ({ name, start })));
      await quiet();
      expect((await card()).rollouts).to.eql([{ name: 'b', position: 2, total: 3 }]);
      second.fail(new Error('bad build'));
      await pass;
      const { rollouts, problems, running } = await card();
      expect([rollouts, running]).to.eql([[], 3]);
      expect(
        problems.items.map(({ name, state, reason }) => `${name} ${state}: ${reason}`).join('\n'),
      ).to.match(/^b failed: .*bad build\nc deferred: It waits, as b of its group has failed\.$/);
    });

    it('show a refused list until it is mended', async () => {
      let list = ['a', 'a'];
      const looper = Receiver.spec({ name: 'r', supervisor: 'pool', desiredChildren: () => list, childSpec });
      const { snapshot } = await serve(await supervise([DynamicSupervisor.spec({ name: 'pool' }), looper]));
      const { message } = await whereis('r')
        .populate()
        .catch((error) => error);
      const refused = await snapshot();
      expect(refused.populators.items[0].passError).to.equal(message);
      expect(rowOf(refused, 'r').trouble).to.include(message);
      list = ['a'];
      await whereis('r').populate();
      const mended = await snapshot();
      expect([mended.populators.items[0].passError, mended.totals.troubled]).to.eql([undefined, 0]);
      expect(mended.timeline.map(({ text }) => text)).to.eql(['1 started, 0 unchanged', message]);
    });
  });

  describe('of a Cluster', () => {
    const postgres = usePostgres();

    it('fetch a row for each host, not for each name', async () => {
      let mostRows = 0;
      const db = intercepted(pool(postgres.url), async (text, send) => {
        const results = await send();
        for (const { rows } of [results].flat()) mostRows = Math.max(mostRows, rows.length);
        return results;
      });
      const hosts = new LocalHosts(postgres.url, many(20, String), { lease: 600_000, db });
      const { cluster, supervisor } = await hosts.join('one');
      await hosts.spreadOver('one');
      const { snapshot } = await serve(supervisor);
      mostRows = 0;
      await eventually(async () => (await snapshot()).populators.items[0].holdings.hosts[0]?.count === 20);
      expect(mostRows).to.equal(1);
      await cluster.holders();
      expect(mostRows).to.equal(20);
    });

    it('say who holds how many, and go on without the database', async () => {
      const hosts = new LocalHosts(postgres.url, many(6, String), { lease: 600_000 });
      const { supervisor } = await hosts.join('one');
      await hosts.join('two');
      await hosts.spreadOver('one', 'two');
      const holdingsIn = ({ snapshot }, isReady) =>
        eventually(async () => {
          const [{ holdings }] = (await snapshot()).populators.items;
          return isReady(holdings) && holdings;
        });
      expect((await holdingsIn(await serve(supervisor), ({ hosts }) => hosts.length > 0)).hosts).to.eql([
        { host: 'one', count: 3, isThisHost: true },
        { host: 'two', count: 3, isThisHost: false },
      ]);

      await postgres.admin.query('ALTER TABLE populator_names RENAME TO gone');
      expect((await holdingsIn(await serve(supervisor), ({ error }) => error)).error).to.include(
        'populator_names',
      );
      await postgres.admin.query('ALTER TABLE gone RENAME TO populator_names');
    });
  });
});
