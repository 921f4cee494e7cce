// A Cluster is a Looper on many hosts, so the same rollouts and pauses must go the same way in both.
// A real server cannot follow a fake clock: each test holds starts at a gate, and lets them go.
import { expect } from 'chai';
import { Looper } from 'populator';
import { Cluster } from 'populator/postgres';
import { entries, Fleet, states } from '../populator/fleet.js';
import { dynamic } from '../support/children.js';
import { kept } from '../support/cleanup.js';
import { eventually, gate } from '../support/waiting.js';
import { usePostgres } from './support/database.js';

const group = ({ name }) => (name.startsWith('w') ? 'all' : undefined);
const namesOf = (failed) => failed.map(({ name }) => name);
const ADDED = { name: 'added', version: 9 };

describe('a rollout', () => {
  const postgres = usePostgres();
  const kinds = {
    'in a Looper': (settings) => Looper.start(settings),
    'in a Cluster of one host': (settings) =>
      Cluster.start({ db: postgres.url, cluster: 'test', ...settings }),
  };
  for (const [kind, start] of Object.entries(kinds)) describe(kind, () => scenarios(start));
});

function scenarios(start) {
  let fleet, populator;

  /** No pass comes by the clock, which could make up for a name that was forgotten. */
  async function fill(list, settings) {
    fleet = new Fleet(await dynamic(), list, { group, step: Infinity, logger: false, ...settings });
    populator = await kept(start(fleet.settings()));
    await populator.populate();
    fleet.log.length = 0;
  }

  /** Every start of this version waits at its gate in `held`, until `openAll`. */
  function holdStarts(version) {
    const held = new Map();
    fleet.onStart = (entry) =>
      entry.version === version ? held.set(entry.name, gate()).get(entry.name) : undefined;
    return {
      held,
      reached: (count) => eventually(() => held.size >= count),
      openAll() {
        fleet.onStart = undefined;
        for (const each of held.values()) each.open();
      },
    };
  }

  function edit(list) {
    fleet.list = list;
    return populator.populate();
  }

  const update = (changes) => populator.agent.update((settings) => ({ ...settings, ...changes }));
  const starts = () => fleet.log.filter((line) => line.startsWith('start'));
  const allRun = () => eventually(() => states(populator).every((state) => state === 'running'));

  /** Once the added name runs, the pass has read the list and the settings. */
  async function addName() {
    const pass = edit([...fleet.list, ADDED]);
    await eventually(() => fleet.versions[ADDED.version]);
    return { pass };
  }

  it('tries a bad version on one child of a group, and goes on once the list is mended', async () => {
    await fill(entries(4, 1));
    fleet.refuse(2);
    const { failed, deferred } = await edit(entries(4, 2));
    expect([namesOf(failed), deferred]).to.deep.equal([['w0'], ['w1', 'w2', 'w3']]);
    expect(populator.describe('w3').waitingFor).to.deep.equal({ kind: 'group', name: 'w0' });
    expect(new Set(fleet.log)).to.deep.equal(new Set(['stop w0 v1', 'start w0 v2', 'start w0 v1']));
    await edit(entries(4, 3));
    expect([fleet.versions, fleet.fewestUp]).to.deep.equal([{ 3: 4 }, 3]);
  });

  it('ends when the edit is undone', async () => {
    await fill(entries(4, 1));
    const gates = holdStarts(2);
    const first = edit(entries(4, 2));
    await gates.reached(1);
    const undo = edit(entries(4, 1));
    await eventually(() => populator.describe('w3').state === 'running');
    gates.openAll();
    await Promise.all([first, undo]);
    expect([starts(), fleet.versions]).to.deep.equal([['start w0 v2', 'start w0 v1'], { 1: 4 }]);
  });

  it('keeps to a maxUnavailable that is lowered on the way', async () => {
    await fill(entries(6, 1), { maxUnavailable: 3 });
    const gates = holdStarts(2);
    const first = edit(entries(6, 2));
    await gates.reached(3);
    await update({ maxUnavailable: 1 });
    const { pass } = await addName();
    fleet.fewestUp = Infinity;
    gates.openAll();
    await Promise.all([first, pass]);
    expect([gates.held.size, fleet.fewestUp, fleet.versions]).to.deep.equal([3, 6, { 2: 6, 9: 1 }]);
  });

  it('makes the children that are still to come with a new childSpec', async () => {
    await fill(entries(3, 1));
    const gates = holdStarts(2);
    const first = edit(entries(3, 2));
    await gates.reached(1);
    const made = [];
    await update({ childSpec: (entry) => (made.push(entry.name), fleet.spec(entry)) });
    const { pass } = await addName();
    gates.openAll();
    await Promise.all([first, pass]);
    expect([made, fleet.versions]).to.deep.equal([['added', 'w1', 'w2'], { 2: 3, 9: 1 }]);
  });

  it('starts a name that is added while it is held up', async () => {
    await fill(entries(3, 1));
    const gates = holdStarts(2);
    const first = edit(entries(3, 2));
    await gates.reached(1);
    const { pass } = await addName();
    expect(starts()).to.deep.equal(['start w0 v2', 'start added v9']);
    gates.openAll();
    expect([(await first).replaced, (await pass).started]).to.deep.equal([['w0', 'w1', 'w2'], ['added']]);
  });

  /** Pauses while the first start of `version` is held, and resolves to the report of `begin`. */
  async function pauseDuring(begin, version) {
    await fill(entries(3, 1));
    const gates = holdStarts(version);
    const report = begin();
    await gates.reached(1);
    await update({ stationary: true });
    gates.openAll();
    return report;
  }

  for (const [what, begin, version] of [
    ['an edit', () => edit(entries(3, 2)), 2],
    ['restart()', () => populator.restart(), 1],
  ]) {
    it(`by ${what} halts in a pause, and goes on after it`, async () => {
      const { replaced, deferred } = await pauseDuring(begin, version);
      expect([replaced, deferred]).to.deep.equal([['w0'], ['w1', 'w2']]);
      await populator.populate();
      expect(states(populator)).to.deep.equal(['running', 'deferred', 'deferred']);
      await update({ stationary: false });
      await allRun();
      expect(starts()).to.deep.equal(['w0', 'w1', 'w2'].map((name) => `start ${name} v${version}`));
      expect(fleet.fewestUp).to.equal(2);
    });
  }

  it('does not go on with an edit that was undone in a pause', async () => {
    await pauseDuring(() => edit(entries(3, 2)), 2);
    fleet.list = entries(3, 1);
    await update({ stationary: false });
    await eventually(() => fleet.versions[1] === 3);
    await allRun();
    expect(starts()).to.deep.equal(['start w0 v2', 'start w0 v1']);
  });

  describe('that swaps ports', () => {
    const onPorts = (...ports) => ports.map((port, n) => ({ name: `w${n}`, version: port }));
    const ports = () => Promise.all(fleet.list.map(({ name }) => fleet.versionOf(name)));
    beforeEach(() => fill(onPorts(0, 1, 2, 3), { resources: ({ version }) => [version] }));

    it('breaks one ring at a time, by stopping one more', async () => {
      fleet.onStart = ({ version }) => fleet.versions[version] && Promise.reject(new Error('EADDRINUSE'));
      const { replaced, failed } = await edit(onPorts(1, 0, 3, 2));
      expect([replaced.length, failed, fleet.fewestUp]).to.deep.equal([4, [], 2]);
      expect(await ports()).to.deep.equal([1, 0, 3, 2]);
    });

    it('brings both back when the first fails', async () => {
      fleet.onStart = ({ name, version }) => name !== `w${version}` && Promise.reject(new Error('no'));
      expect((await edit(onPorts(1, 0, 2, 3))).failed).to.have.length(1);
      await eventually(() => Object.keys(fleet.versions).length === 4);
      expect(fleet.count(/ w[23] /)).to.equal(0);
    });
  });

  it('starts a name with blockedBy once its blocker is up', async () => {
    await fill([], { blockedBy: ({ name }) => (name === 'w0' && !fleet.versions[2] ? 'w1' : undefined) });
    const gates = holdStarts(2);
    const pass = edit([
      { name: 'w0', version: 1 },
      { name: 'w1', version: 2 },
    ]);
    await gates.reached(1);
    expect(populator.describe('w0').waitingFor).to.deep.equal({ kind: 'blockedBy', name: 'w1' });
    gates.openAll();
    expect([(await pass).started, starts()]).to.deep.equal([
      ['w0', 'w1'],
      ['start w1 v2', 'start w0 v1'],
    ]);
  });

  describe('with overlap', () => {
    const more = { options: { overlap: true } };
    beforeEach(() => fill(entries(2, 1, more)));

    it('stops the old child only once the new one is up', async () => {
      const gates = holdStarts(2);
      const pass = edit(entries(2, 2, more));
      await gates.reached(1);
      expect([fleet.log, await fleet.versionOf('w0')]).to.deep.equal([['start w0 v2'], 1]);
      gates.openAll();
      expect([(await pass).replaced, fleet.versions, fleet.fewestUp]).to.deep.equal([
        ['w0', 'w1'],
        { 2: 2 },
        2,
      ]);
    });

    it('never touches the old child if the new one fails', async () => {
      fleet.refuse(2);
      expect(namesOf((await edit(entries(2, 2, more))).failed)).to.deep.equal(['w0']);
      expect([fleet.count(/^stop/), fleet.versions]).to.deep.equal([0, { 1: 2 }]);
    });
  });
}
