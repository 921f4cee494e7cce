import { expect } from 'chai';
import { DynamicSupervisor, Looper, PartitionSupervisor, Populator, whereis, worker } from 'populator';
import { kept } from '../support/cleanup.js';
import { echo, Journal } from '../support/children.js';
import { failure, fakeClock, gate, quiet, watch } from '../support/waiting.js';

const partitioned = (partitions, options) =>
  kept(PartitionSupervisor.start({ partitions, logger: false, ...options }));
const idsIn = (supervisor, index) => supervisor.whichChildren(index).map(({ id }) => id);
const names = (count) => Array.from({ length: count }, (_, n) => `tenant-${n}`);

describe('PartitionSupervisor', () => {
  describe('routing', () => {
    it('takes integers by modulo', async () => {
      const supervisor = await partitioned(4);
      expect(
        [0, -0, 5, -1, 2 ** 53 - 1, 2n ** 70n + 2n].map((key) => supervisor.partitionFor(key)),
      ).to.deep.equal([0, 0, 1, 3, 3, 2]);
    });

    it('sends a text to the same partition in every release', async () => {
      const supervisor = await partitioned(1000);
      expect(['', 'a', 'tenant-42', '名前', 1.5].map((key) => supervisor.partitionFor(key))).to.deep.equal([
        923, 715, 541, 839, 77,
      ]);
    });

    it('spreads text keys evenly', async () => {
      for (const count of [2, 7, 16]) {
        const supervisor = await partitioned(count);
        const sizes = Array(count).fill(0);
        for (const name of names(count * 4000)) sizes[supervisor.partitionFor(name)]++;
        for (const size of sizes) expect(size).to.be.closeTo(4000, 240);
      }
    });

    it('uses a hash of your own', async () => {
      const supervisor = await partitioned(4, { hash: ({ shard }) => shard });
      expect(supervisor.partitionFor({ shard: 6 })).to.equal(2);
      for (const shard of [-1, 1.5, NaN, '1']) {
        expect(
          (await failure(supervisor.startChild({ shard }, worker(echo)), 'INVALID_OPTION')).message,
        ).to.contain('hash');
      }
    });

    it('refuses a bad count, index or key', async () => {
      const supervisor = await partitioned(2);
      for (const count of [0, 1.5, Infinity, '2', undefined]) {
        await failure(partitioned(count), 'INVALID_OPTION');
        await failure(supervisor.resize(count), 'INVALID_OPTION');
      }
      for (const index of [-1, 2, 0.5, '0']) {
        await failure(() => supervisor.whichChildren(index), 'INVALID_OPTION');
        await failure(() => supervisor.countChildren(index), 'INVALID_OPTION');
        await failure(supervisor.terminateChild('a', index), 'INVALID_OPTION');
      }
      for (const key of [undefined, {}, NaN])
        await failure(() => supervisor.partitionFor(key), 'INVALID_OPTION');
    });
  });

  it('starts, lists, counts and terminates children in one partition or in all', async () => {
    const supervisor = await partitioned(3, {
      template: worker({ start: (self, n) => n, handle: (self) => self.state }),
    });
    const pid = await supervisor.startChild(4, [10], { id: 'a' });
    await supervisor.startChild(2, worker(echo, { id: 'b' }));
    expect([await pid.call(), idsIn(supervisor), idsIn(supervisor, 1)]).to.deep.equal([
      10,
      ['a', 'b'],
      ['a'],
    ]);
    expect(supervisor.partition(4)).to.be.instanceOf(DynamicSupervisor);
    expect([idsIn(supervisor.partition(4)), supervisor.countChildren(0).specs]).to.deep.equal([['a'], 0]);
    expect(supervisor.countChildren()).to.deep.equal({ specs: 2, active: 2, supervisors: 0, workers: 2 });
    expect(supervisor.tree().children.map(({ children }) => children.length)).to.deep.equal([0, 1, 1]);
    await failure(supervisor.restartChild('a'), 'ALREADY_STARTED');
    await failure(supervisor.deleteChild('b'), 'ALREADY_STARTED');
    await failure(supervisor.terminateChild(pid, 0), 'NOT_FOUND');
    await supervisor.terminateChild(pid, 1);
    await supervisor.terminateChild('b');
    expect(idsIn(supervisor)).to.deep.equal([]);
  });

  it('holds its limits for each partition', async () => {
    const supervisor = await partitioned(2, { maxChildren: 1 });
    for (const key of [0, 1]) await supervisor.startChild(key, worker(echo));
    await failure(supervisor.startChild(0, worker(echo)), 'MAX_CHILDREN');
  });

  it('restarts a partition that gives up, however often, while the others run on', async () => {
    const supervisor = await partitioned(2, { maxRestarts: 0 });
    const bystander = await supervisor.startChild(1, worker(echo));
    for (let round = 0; round < 10; round++) {
      const before = supervisor.partition(0);
      await (await supervisor.startChild(0, worker(echo))).kill();
      await quiet();
      expect([before.alive, supervisor.partition(0).alive, bystander.alive]).to.deep.equal([
        false,
        true,
        true,
      ]);
    }
  });

  it('lets a startChild wait for a partition that is between lives, but not past its own stop', async () => {
    const [supervisor, journal] = [await partitioned(1), new Journal()];
    for (const isStopping of [false, true]) {
      const down = gate();
      await supervisor.startChild(0, journal.child('slow', { onStop: () => down }));
      supervisor.partition(0).stop();
      const starting = watch(supervisor.startChild(0, worker(echo)));
      if (isStopping) supervisor.stop();
      await quiet();
      expect(starting.state).to.equal(isStopping ? 'rejected' : 'pending');
      down.open();
      await quiet();
      expect(starting.state).to.equal(isStopping ? 'rejected' : 'resolved');
    }
  });

  it('grows, and shrinks by stopping the last partitions with their children', async () => {
    const supervisor = await partitioned(2);
    const first = await supervisor.startChild(0, worker(echo));
    await supervisor.resize(4);
    const last = await supervisor.startChild(3, worker(echo));
    expect([supervisor.partitions, supervisor.countChildren(3).active]).to.deep.equal([4, 1]);
    await Promise.all([supervisor.resize(8), supervisor.resize(3)]);
    expect([supervisor.partitions, supervisor.tree().children.length, first.alive, last.alive]).to.deep.equal(
      [3, 3, true, false],
    );
  });

  describe('under a populator', () => {
    const settings = (supervisor) => ({
      supervisor,
      desiredChildren: () => names(40),
      childSpec: () => worker(echo),
    });
    const expectRouted = (supervisor) => {
      for (let index = 0; index < supervisor.partitions; index++) {
        expect(idsIn(supervisor, index)).to.have.members(
          names(40).filter((name) => supervisor.partitionFor(name) === index),
        );
      }
    };

    it('is filled by name, and converges after a resize, moving only what must move', async () => {
      const supervisor = await partitioned(2);
      await Populator.run(settings(supervisor));
      expectRouted(supervisor);
      for (const count of [5, 3]) {
        const before = names(40).map((name) => [name, supervisor.partitionFor(name), whereis(name)]);
        await supervisor.resize(count);
        expect((await Populator.run(settings(supervisor))).failed).to.deep.equal([]);
        expectRouted(supervisor);
        for (const [name, index, pid] of before)
          expect(pid.alive).to.equal(supervisor.partitionFor(name) === index);
      }
    });

    it('refuses a pass whose names its hash cannot take', async () => {
      const supervisor = await partitioned(2, { hash: (key) => key.tenant.id });
      expect((await failure(Populator.run(settings(supervisor)), 'INVALID_OPTION')).cause).to.be.instanceOf(
        TypeError,
      );
    });

    it('leaves a child that was started under another key where it is', async () => {
      const supervisor = await partitioned(2);
      const pid = await supervisor.startChild(
        supervisor.partitionFor('tenant-0') + 1,
        worker(echo, { name: 'tenant-0' }),
      );
      await Populator.run(settings(supervisor));
      expect([(await Populator.run(settings(supervisor))).unchanged, pid.alive]).to.deep.equal([40, true]);
    });

    it("is refilled without waiting for a looper's step, after a partition's restart or a resize", async () => {
      const clock = fakeClock();
      const supervisor = await partitioned(2);
      await kept(Looper.start(settings(supervisor)));
      await clock.advance(0);
      for (const disturb of [() => supervisor.partition(0).kill(), () => supervisor.resize(3)]) {
        await disturb();
        await quiet();
        expectRouted(supervisor);
      }
    });
  });
});
