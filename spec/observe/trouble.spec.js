// Each kind of trouble, as the metrics, /ready and the page tell it.
import { expect } from 'chai';
import {
  call,
  DynamicSupervisor,
  KeyedSupervisor,
  Looper,
  metricsHandler,
  PartitionSupervisor,
  Pool,
  Receiver,
  send,
  Supervisor,
  TaskSupervisor,
  whereis,
  worker,
} from 'populator';
import { Cluster, KeyedCluster } from 'populator/postgres';
import { usePostgres } from '../postgres/support/database.js';
import { LocalHosts } from '../postgres/support/local.js';
import { Proxy } from '../postgres/support/proxy.js';
import { dynamic, echo, supervise } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { eventually, fakeClock, gate, never, quiet } from '../support/waiting.js';
import { FOR_LONG, fragile, labelsOf, rowOf, serve } from './dashboard/support.js';
import { readiness, scrape } from './scrape.js';

const many = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const fail = () => Promise.reject(new Error('no route'));
const doing = { handle: (self, action) => action(self) };

async function observe(starting) {
  const app = await starting;
  const handler = metricsHandler(app);
  const { snapshot } = await serve(app);
  return { app, snapshot, series: () => scrape(handler), ready: () => readiness(handler) };
}

const tree = (children, options) => observe(supervise(children, { name: 'app', ...options }));

const listed = (Populator, settings, name = 'list') => [
  DynamicSupervisor.spec({ name: `${name}-pool` }),
  Populator.spec({ name, supervisor: `${name}-pool`, childSpec: () => worker(echo), ...settings }),
];

async function crash(address, error = new Error('no route')) {
  send(address, error);
  await quiet();
}

describe('trouble', () => {
  describe('with children', () => {
    it('is a permanent child that is down, since its first crash in a row', async () => {
      const clock = fakeClock();
      const { snapshot, series, ready } = await tree([
        fragile('a', { backoff: { min: 5000, max: 5000, jitter: 0 } }),
      ]);
      expect(ready()).to.equal('200 ok');
      await clock.advance(100_000);
      const began = Date.now();
      for (let n = 0; n < 3; n++) await crash('a').then(() => clock.advance(n < 2 ? 20_000 : 1000));
      expect(ready()).to.equal('503 "a" of "app" is restarting');
      expect(series()).to.include({ 'populator_children_down{supervisor="app"}': 1 });
      const taken = await snapshot();
      expect(taken.unready).to.eql({ count: 1, reasons: ['a is restarting'] });
      expect(rowOf(taken, 'a').since).to.equal(began);

      await clock.advance(70_000);
      expect([ready(), (await snapshot()).totals.troubled]).to.eql(['200 ok', 0]);
      await crash('a');
      expect(rowOf(await snapshot(), 'a').since).to.equal(Date.now());
    });

    it('is a permanent child that has finished, and waits for its restart', async () => {
      const { snapshot } = await tree([worker(async () => {}, { name: 'a', backoff: FOR_LONG })]);
      expect(rowOf(await snapshot(), 'a').trouble).to.equal('it is down, with no error');
    });

    it('is not a child that was stopped, has finished, or is being added or removed', async () => {
      const { app, ready, snapshot } = await tree([
        fragile('stopped'),
        worker(async () => {}, { restart: 'transient' }),
        DynamicSupervisor.spec({ name: 'pool' }),
      ]);
      await app.terminateChild('stopped');
      const pool = whereis('pool');
      const slowToStop = () => worker({ start: (self) => self.defer(never) });
      for (const spec of [slowToStop(), Supervisor.spec([slowToStop()])])
        void pool.terminateChild(await pool.startChild(spec));
      for (const spec of [worker({ start: never }), Supervisor.spec([worker({ start: never })])])
        pool.startChild(spec).catch(String);
      await quiet();
      expect([ready(), (await snapshot()).totals.troubled]).to.eql(['200 ok', 0]);
    });

    it('is a transient supervisor that has given up, and a tree that has stopped', async () => {
      const inner = Supervisor.spec([fragile('a')], { name: 'inner', restart: 'transient', maxRestarts: 0 });
      const { app, ready, series, snapshot } = await tree([inner]);
      await crash('a');
      expect(ready()).to.equal('503 "inner" of "app" is stopped');
      expect([
        series()['populator_crashes_total{supervisor="app"}'],
        (await snapshot()).totals.crashes,
      ]).to.eql([1, 2]);
      await app.stop();
      expect(ready()).to.equal('503 "app" is stopped');
    });

    it('names twenty of many that are down, and none of their errors', async () => {
      const { ready } = await tree(many(50, (n) => fragile(`c\n${n}`, { backoff: FOR_LONG })));
      for (let n = 0; n < 50; n++) await crash(`c\n${n}`);
      expect(ready().split('\n').slice(19)).to.eql(['"c\\n19" of "app" is restarting', 'and 30 more']);
    });

    it('is no scaling down under brutal_kill, but is a kill', async () => {
      const template = worker(echo, { shutdown: 'brutal_kill' });
      const { series, snapshot } = await tree([Pool.spec({ name: 'pool', size: 51, template })]);
      const crashes = async () => [
        series()['populator_crashes_total{supervisor="pool"}'],
        (await snapshot()).totals.crashes,
      ];
      await whereis('pool').resize(1);
      expect(await crashes()).to.eql([0, 0]);
      await whereis('pool').whichChildren()[0].pid.kill();
      expect(await crashes()).to.eql([1, 1]);
    });

    it('is the crash of a temporary child, on its supervisor and for a minute', async () => {
      const clock = fakeClock();
      const { app, snapshot } = await observe(dynamic());
      await app.startChild(fragile('a', { restart: 'temporary' }));
      await crash('a');
      expect((await snapshot()).tree.trouble).to.equal('a crashed: no route');
      await clock.advance(61_000);
      expect((await snapshot()).totals.troubled).to.equal(0);
    });

    it('is a handler that hangs, though its caller has gone and no page was open', async () => {
      const clock = fakeClock();
      const { snapshot } = await tree(['hung', 'busy', 'idle'].map((name) => worker(doing, { name })));
      const answer = gate();
      call('hung', () => answer).catch(String);
      many(90, () => send('busy', (self) => self.sleep(1000)));
      await clock.advance(30_500);
      const taken = await snapshot();
      expect(rowOf(taken, 'hung')).to.include({
        trouble: 'it is still at one message',
        mailbox: 0,
        busyFor: 25_500,
      });
      expect(taken.totals.troubled).to.equal(1);
      expect(taken.leaders).to.eql({
        mailbox: [{ key: '/busy', label: 'busy', figure: 60 }],
        busyFor: [{ key: '/hung', label: 'hung', figure: 25_500 }],
      });
      answer.open();
      expect((await snapshot()).totals.troubled).to.equal(0);
    });

    it('ranks the five longest mailboxes, wherever they are', async () => {
      const { snapshot } = await tree(many(40, (n) => worker({ handle: never }, { name: `c${n}` })));
      many(40, (n) => many((n * 7) % 40, () => send(`c${n}`, 0)));
      expect((await snapshot()).leaders.mailbox.map(({ figure }) => figure)).to.eql([39, 38, 37, 36, 35]);
    });
  });

  describe('with entries', () => {
    it('is one that has used up maxAttempts', async () => {
      const childSpec = () => fragile(undefined, { backoff: { min: 1, max: 1, maxAttempts: 1 } });
      const clock = fakeClock();
      const { series, ready, snapshot } = await tree(
        listed(Looper, { desiredChildren: () => ['a', 'b'], childSpec, rerun: false }),
      );
      expect(ready()).to.equal('503 "list" has yet to apply a list');
      await clock.advance(1000);
      expect(ready()).to.equal('200 ok');
      const began = Date.now();
      for (let n = 0; n < 2; n++) await crash('a').then(() => clock.advance(100));
      expect(series()).to.include({
        'populator_entries{populator="list",state="running"}': 1,
        'populator_entries{populator="list",state="failed"}': 1,
        'populator_entries_down{populator="list"}': 1,
        'populator_entries_outdated{populator="list"}': 0,
      });
      expect(ready()).to.equal('503 "a" of "list" has failed');
      const { totals, populators } = await snapshot();
      expect([totals.troubled, populators.items[0].problems.items[0].since]).to.eql([1, began]);
    });

    it('counts one whose child backs off only once', async () => {
      const childSpec = () => fragile(undefined, { backoff: FOR_LONG });
      const { series, ready, snapshot } = await tree(
        listed(Receiver, { desiredChildren: () => ['a'], childSpec }),
      );
      expect(ready()).to.equal('200 ok');
      await whereis('list').populate();
      await crash('a');
      expect([ready(), (await snapshot()).totals.troubled]).to.eql(['503 "a" of "list" has failed', 1]);
      expect(series()).to.include({ 'populator_children_down{supervisor="list-pool"}': 0 });
    });

    it('leaves a tree ready that runs on after a bad edit, but not one that never had a list', async () => {
      let list = 7;
      const childSpec = ({ start }) => worker({ start });
      const { series, ready, snapshot } = await tree(
        listed(Receiver, { desiredChildren: () => list, childSpec }),
      );
      const apply = (next) => ((list = next), whereis('list').populate().catch(String));
      await apply(7);
      expect(ready()).to.equal('503 "list" has yet to apply a list');
      for (const next of [[{ name: 'a', start: String }], 7, [{ name: 'a', start: fail }]]) {
        await apply(next);
        expect(ready()).to.equal('200 ok');
      }
      expect(series()).to.include({ 'populator_entries_outdated{populator="list"}': 1 });
      expect((await snapshot()).totals.troubled).to.equal(1);
    });

    it('keeps a crash in the timeline, however many passes follow, and says what each has changed', async () => {
      const clock = fakeClock();
      let serial = 0;
      const { snapshot } = await tree([
        fragile('a'),
        ...['one', 'two'].flatMap((name) => listed(Looper, { step: 2000, desiredChildren: () => [] }, name)),
        ...listed(Looper, { step: 2000, desiredChildren: fail }, 'broken'),
        ...listed(Looper, { step: 2000, desiredChildren: () => [`e${serial++}`] }, 'busy'),
      ]);
      await crash('a');
      await clock.advance(900_000);
      const { timeline, totals } = await snapshot();
      expect(totals.passes).to.be.above(1000);
      expect([...new Set(timeline.map(({ kind, label }) => `${kind} ${label}`))]).to.have.members([
        'crash a',
        'restart a',
        'failedPass broken',
        'pass busy',
      ]);
      expect(timeline.find(({ kind }) => kind === 'pass')).to.include({
        text: '1 started, 1 stopped, 0 unchanged',
        names: `started e${serial - 1}; stopped e${serial - 2}`,
      });
    });
  });

  describe('with jobs', () => {
    it('is a Pool whose jobs throw, until a minute has passed', async () => {
      const clock = fakeClock();
      const { series, snapshot } = await tree([
        Pool.spec({ name: 'pool', size: 2, template: worker(doing) }),
      ]);
      expect(series()).to.include({ 'populator_jobs_total{supervisor="pool",outcome="failed"}': 0 });
      await Promise.allSettled(many(200, () => call('pool', fail)));
      expect(series()).to.include({ 'populator_jobs_total{supervisor="pool",outcome="failed"}': 200 });
      const taken = await snapshot();
      expect(rowOf(taken, 'pool').trouble).to.equal('200 of 200 jobs failed in the last minute');
      expect(taken.totals.troubled).to.equal(1);
      await clock.advance(70_000);
      const { totals, pools } = await snapshot();
      expect([totals.troubled, pools.items[0].outcomes.failed]).to.eql([0, 200]);
    });

    it('has each outcome, and the times to wait and to run, of a supervisor that is the root', async () => {
      const clock = fakeClock();
      const tasks = kept(TaskSupervisor.start({ name: 't', concurrency: 1, maxQueue: 2, logger: false }));
      const { app, series, snapshot } = await observe(tasks);
      const slow = (self) => self.sleep(12_000);
      const results = Promise.allSettled([
        app.run(slow),
        app.run(slow, { timeout: 1000 }),
        app.run(fail),
        app.run(slow),
      ]);
      await clock.advance(11_000);
      expect((await snapshot()).pools.items[0]).to.include({ queued: 1, nextHasWaited: 11_000 });
      await clock.advance(1000);
      await results;
      for (const outcome of ['ok', 'failed', 'timeout', 'refused'])
        expect(series()).to.include({ [`populator_jobs_total{supervisor="t",outcome="${outcome}"}`]: 1 });
      expect(series()).to.include({
        'populator_job_wait_seconds_bucket{supervisor="t",le="10"}': 1,
        'populator_job_wait_seconds_bucket{supervisor="t",le="30"}': 2,
        'populator_job_run_seconds_sum{supervisor="t"}': 12,
      });
      const { pools, totals } = await snapshot();
      expect([pools.items[0].lately, totals.troubled]).to.eql([
        { ok: 1, failed: 3, wait: 6000, run: 6000 },
        1,
      ]);
    });

    for (const shutdown of [5000, 'brutal_kill']) {
      it(`is not a Pool that grows, renews its children and shrinks, with shutdown ${shutdown}`, async () => {
        const clock = fakeClock();
        const pause = () => new Promise((resolve) => setTimeout(resolve, 100));
        const template = worker({ start: (self) => (self.defer(pause), pause()), ...echo }, { shutdown });
        const { series, ready, snapshot } = await tree([
          Pool.spec({ name: 'pool', size: { min: 0, max: 3 }, idleTimeout: 500, maxJobs: 2, template }),
        ]);
        many(12, (n) => send('pool', n));
        const sizes = new Set();
        for (let step = 0; step < 20; step++) {
          const { totals } = await snapshot();
          expect([ready(), totals.troubled, totals.crashes, totals.restarts]).to.eql(['200 ok', 0, 0, 0]);
          expect(series()).to.include({ 'populator_children_down{supervisor="pool"}': 0 });
          sizes.add(whereis('pool').stats().size);
          await clock.advance(75);
        }
        expect([...sizes]).to.eql([3, 0]);
        expect(series()).to.include({ 'populator_jobs_total{supervisor="pool",outcome="ok"}': 12 });
      });
    }

    it('is a Pool whose child cannot start again after maxJobs, or that cannot grow', async () => {
      let starts = 0;
      const template = worker({ start: () => starts++ > 0 && fail(), ...echo }, { backoff: FOR_LONG });
      const { ready, snapshot } = await tree([
        Pool.spec({ name: 'spent', size: 1, maxJobs: 1, template }),
        Pool.spec({ name: 'empty', size: { min: 0, max: 1 }, template }),
      ]);
      await Promise.allSettled([call('spent', 0), call('empty', 0)]);
      await quiet();
      expect(ready()).to.match(/^503 "child#\d+" of "spent" is restarting$/);
      expect(rowOf(await snapshot(), 'empty').trouble).to.equal('1 of 1 jobs failed in the last minute');
    });

    it('adds up the lives of a Pool that comes and goes between two scrapes', async () => {
      const { app, series } = await observe(dynamic());
      await app.startChild(Pool.spec({ name: 'pool', size: 1, template: worker(echo) }));
      for (let life = 0; life < 3; life++) {
        await call('pool', life);
        await (life < 2 ? whereis('pool').kill() : app.terminateChild('pool'));
        await quiet();
      }
      expect(series()).to.include({
        'populator_jobs_total{supervisor="pool",outcome="ok"}': 3,
        'populator_job_run_seconds_count{supervisor="pool"}': 3,
      });
    });
  });

  describe('with keys', () => {
    const rooms = (options) =>
      KeyedSupervisor.spec({ name: 'rooms', childSpec: () => worker(doing), ...options });

    it('is not a key that starts or idles out, and no key has a label', async () => {
      const clock = fakeClock();
      const childSpec = () => worker({ start: (self) => (self.defer(never), self.sleep(100)), ...echo });
      const { series, ready, snapshot } = await tree([rooms({ childSpec, idleTimeout: 1000 })]);
      const names = Object.keys(series());
      many(300, (n) => send(['rooms', `room${n}`], 0));
      for (const status of ['starting', 'running', 'stopping']) {
        await clock.advance({ starting: 0, running: 100, stopping: 2000 }[status]);
        expect(series()).to.include({ [`populator_children{supervisor="rooms",status="${status}"}`]: 300 });
        expect([ready(), (await snapshot()).totals.troubled]).to.eql(['200 ok', 0]);
      }
      expect(Object.keys(series())).to.eql(names);
    });

    it('leaves idle stops out of the timeline', async () => {
      const clock = fakeClock();
      const { snapshot } = await tree([rooms({ idleTimeout: 1000 })]);
      many(3000, (n) => send(['rooms', `room${n}`], String));
      await clock.advance(3000);
      const { timeline, totals } = await snapshot();
      expect([timeline, totals.children, totals.crashes]).to.eql([[], 1, 0]);
    });

    it("has a key's waiting messages as its mailbox, also while it has no child", async () => {
      fakeClock();
      const { snapshot, series, ready } = await tree([rooms()]);
      many(120, () => send(['rooms', 'slow'], never));
      many(8, () => send(['rooms', 'broken'], fail));
      await quiet();
      const taken = await snapshot();
      expect(labelsOf(taken)).to.eql(['app', 'rooms', 'slow']);
      expect(rowOf(taken, 'slow')).to.include({ mailbox: 120, trouble: 'its mailbox is long' });
      expect(rowOf(taken, 'rooms')).to.include({ mailbox: 7, trouble: 'broken crashed: no route' });
      expect(taken.leaders.mailbox.map(({ key }) => key)).to.eql(['/rooms/slow', '/rooms/broken']);
      expect((await snapshot({ selected: '/rooms/broken' })).panel.exits[0].message).to.equal('no route');
      expect([series()['populator_crashes_total{supervisor="rooms"}'], ready()]).to.eql([1, '200 ok']);
    });
  });

  describe('with a Cluster', () => {
    const postgres = usePostgres();

    it('is a lost lease, for a Cluster that only fills the tree', async () => {
      const proxy = await Proxy.start(postgres.url);
      const hosts = new LocalHosts(proxy.url, many(4, String), { lease: 2000, name: 'list' });
      const { series, ready, snapshot } = await observe(
        hosts.join('one').then(({ supervisor }) => supervisor),
      );
      const held = () =>
        ['lease', 'names'].map((what) => series()[`populator_${what}_held{cluster="test"}`]).join();
      await eventually(() => held() === '1,4' && ready() === '200 ok');

      proxy.drop();
      await eventually(() => hosts.count('stop') === 4);
      expect([held(), ready()]).to.eql(['0,0', '503 "list" has no lease']);
      const { totals, populators } = await snapshot();
      expect(totals.troubled).to.equal(1);
      expect(populators.items[0]).to.include({ running: 0, wanted: 4 });
      expect(populators.items[0].leaseLoss).to.include({ lasts: true });

      proxy.restore();
      await eventually(() => held() === '1,4' && ready() === '200 ok');
      expect((await snapshot()).populators.items[0].leaseLoss).to.include({ lasts: false });
    });

    it('is a Cluster that waits for its restart', async () => {
      const settings = await new LocalHosts(postgres.url, []).settingsFor('one');
      const { app, series } = await tree([Cluster.spec({ ...settings, backoff: FOR_LONG })]);
      await app.whichChildren()[0].pid.kill();
      expect(series()).to.include({ 'populator_lease_held{cluster="test"}': 0 });
    });

    const keyed = (options) =>
      KeyedCluster.spec({
        db: postgres.url,
        cluster: 'test',
        shards: 8,
        listen: '127.0.0.1:0',
        secret: 'hunter2',
        childSpec: () => worker(doing),
        ...options,
      });

    it('shows a KeyedCluster as one supervisor of keys, with no label for a shard or a key', async () => {
      const { series, ready, snapshot } = await tree([keyed({ name: 'rooms' })]);
      await eventually(() => ready() === '200 ok');
      const keys = many(12, (n) => `room${n}`);
      await Promise.all(keys.map((key) => call(['rooms', key], () => 0)));
      await call(['rooms', 'broken'], fail).catch(String);
      await quiet();
      expect(series()).to.include({
        'populator_children{supervisor="rooms",status="running"}': 12,
        'populator_crashes_total{supervisor="rooms"}': 1,
        'populator_entries{populator="rooms",state="running"}': 8,
        'populator_names_held{cluster="test"}': 8,
      });
      const labels = Object.keys(series()).flatMap(
        (name) => /(?:supervisor|populator)="(.*?)"/.exec(name)?.[1] ?? [],
      );
      expect([...new Set(labels)]).to.eql(['app', 'rooms']);

      const taken = await snapshot();
      expect(labelsOf(taken)).to.have.members(['app', 'rooms', ...keys]);
      expect(taken.totals).to.include({ children: 13, running: 13, troubled: 1 });
      expect(rowOf(taken, 'rooms').trouble).to.equal('broken crashed: no route');
      expect(taken.populators.items[0]).to.include({ label: 'rooms', kind: 'KeyedCluster', running: 8 });
      expect(labelsOf(await snapshot({ search: 'room7' }))).to.eql(['app', 'rooms', 'room7']);
      expect((await snapshot({ selected: rowOf(taken, 'room7').key })).panel.row.label).to.equal('room7');
    });

    it("is a KeyedCluster's lost lease, or its wait for a restart, and never shows its secret", async () => {
      const proxy = await Proxy.start(postgres.url);
      const { app, series, ready, snapshot } = await tree([
        keyed({ db: proxy.url, lease: 1000, backoff: FOR_LONG }),
      ]);
      await eventually(() => ready() === '200 ok');
      const [{ id, pid }] = app.whichChildren();
      await call([pid, 'lobby'], () => 0);
      proxy.drop();
      await eventually(() => pid.countChildren().specs === 0);
      expect(ready()).to.equal(`503 "${id}" has no lease`);
      expect(series()).to.include({
        'populator_lease_held{cluster="test"}': 0,
        'populator_entries_down{populator="app/child#1"}': 0,
      });
      const taken = await snapshot();
      const { key, trouble } = rowOf(taken, id);
      expect(trouble).to.include('could not renew its lease');
      expect([taken.totals.troubled, taken.timeline[0].key]).to.eql([1, key]);

      proxy.restore();
      await pid.kill();
      expect(series()).to.include({ 'populator_lease_held{cluster="test"}': 0 });
      expect(JSON.stringify([taken, await snapshot({ selected: key }), series()])).not.to.include('hunter2');
    });
  });
});

describe('the labels of the metrics', () => {
  const labelsIn = (series) =>
    Object.keys(series).flatMap((name) => /^populator_crashes.*"(.*)"/.exec(name)?.[1] ?? []);
  const pool = (name) => Pool.spec({ name, size: 1, template: worker(echo) });

  it('go to a Pool, beside any number of partitions and of supervisors that come and go', async () => {
    const { app, series } = await tree([
      PartitionSupervisor.spec({ name: 'parts', partitions: 128 }),
      DynamicSupervisor.spec({ name: 'tenants' }),
      pool('first'),
    ]);
    await whereis('tenants').startChild(pool('dynamic'));
    for (let n = 0; n < 300; n++) await whereis('tenants').startChild(Supervisor.spec([], { id: `t${n}` }));
    await app.startChild(Supervisor.spec([pool('last')], { id: 'late' }));
    expect(labelsIn(series())).to.include.members(['first', 'dynamic', 'last', 'parts.0', '(other)']);
    expect(labelsIn(series())).to.have.length.below(210);
  });

  it('name no key whose child is a supervisor', async () => {
    const childSpec = () => Supervisor.spec([pool()]);
    const { series } = await tree([KeyedSupervisor.spec({ name: 'users', childSpec })]);
    for (const key of ['ann', 'bob']) await call(['users', key], 0).catch(String);
    expect(labelsIn(series())).to.have.members(['app', 'users', 'users/(key)', 'users/(key)/child#1']);
  });

  it('stay the same for supervisors and populators that have no id, across a restart and in another tree', async () => {
    const inner = (name) =>
      Supervisor.spec([
        pool(),
        pool(),
        PartitionSupervisor.spec({ name, partitions: 1 }),
        PartitionSupervisor.spec({ partitions: 1 }),
        Receiver.spec({ supervisor: name, desiredChildren: () => [], childSpec: () => worker(echo) }),
      ]);
    const { app, series } = await tree([inner('p')]);
    const names = Object.keys(series());
    expect(labelsIn(series())).to.include.members([
      'app/child#1',
      'app/child#1/child#2',
      'app/child#1/child#3.0',
    ]);
    await app.whichChildren()[0].pid.kill();
    await quiet();
    expect(Object.keys(series())).to.eql(names);
    await app.stop();
    expect(Object.keys((await tree([inner('p')])).series())).to.eql(names);
  });
});
