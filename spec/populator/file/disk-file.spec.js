import {
  appendFileSync,
  mkdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { createHook } from 'node:async_hooks';
import { expect } from 'chai';
import sinon from 'sinon';
import { fromFile, Receiver, whereis, worker } from 'populator';
import { dynamic, echo } from '../../support/children.js';
import { afterTest, kept, scratchFolder } from '../../support/cleanup.js';
import { eventually, failure } from '../../support/waiting.js';
import { oldFile, saveOld } from './lists.js';

/** Calls `act` each time a read sets a real timer, which is how it waits. Returns the count so far. */
function onEachWait(act = () => {}) {
  let waits = 0;
  const isInRead = () => new Error().stack.includes('DiskFile.');
  const hook = createHook({
    init: (id, type) => void (type === 'Timeout' && isInRead() && act(++waits)),
  }).enable();
  afterTest(() => hook.disable());
  return () => waits;
}

async function reading(source, act) {
  const waits = onEachWait(act);
  return { entries: await source(), waits: waits() };
}

function freshFile(text) {
  const path = join(scratchFolder(), 'l.yaml');
  writeFileSync(path, text);
  return path;
}

/** A receiver makes no pass by the clock, so each one after the first comes from the watch. */
async function follow(path) {
  const supervisor = await dynamic();
  const settings = {
    supervisor,
    desiredChildren: fromFile(path),
    childSpec: () => worker(echo),
    logger: false,
  };
  const receiver = await kept(Receiver.start(settings));
  await receiver.populate();
  const ids = () =>
    supervisor
      .whichChildren()
      .map(({ id }) => id)
      .join();
  return { receiver, ids, becomes: (names) => eventually(() => ids() === names) };
}

describe('fromFile: settling', () => {
  it('does not wait for a file that is long unchanged', async () => {
    expect(await reading(fromFile(oldFile('l.yaml', '[a]')))).to.eql({ entries: ['a'], waits: 0 });
  });

  it('waits for as long as the writer goes on, watched or not', async () => {
    const path = freshFile('- a\n');
    const write = (wait) => wait <= 2 && appendFileSync(path, `- more${wait}\n`);
    expect((await reading(fromFile(path, { watch: false }), write)).entries).to.eql(['a', 'more1', 'more2']);
  });

  it('waits once, and not until then, for a file dated in the future', async () => {
    const path = freshFile('[a]');
    utimesSync(path, new Date('2100-01-01'), new Date('2100-01-01'));
    const source = fromFile(path);
    expect((await reading(source)).waits).to.be.within(1, 3);
    expect(await reading(source)).to.eql({ entries: ['a'], waits: 0 });
  });

  for (const now of [0, new Date('2100-01-01')]) {
    it(`goes by real time under a fake clock set to ${new Date(now).getUTCFullYear()}`, async () => {
      const [path, old] = [freshFile('- a\n'), oldFile('l.yaml', '[a]')];
      sinon.useFakeTimers({
        now,
        toFake: ['setTimeout', 'clearTimeout', 'setInterval', 'performance', 'hrtime', 'Date'],
      });
      expect((await reading(fromFile(old))).waits).to.equal(0);
      const write = (wait) => wait === 1 && appendFileSync(path, '- b\n');
      expect((await reading(fromFile(path), write)).entries).to.eql(['a', 'b']);
    });
  }

  it('waits for a file that has only just gone', async () => {
    const path = oldFile('l.yaml', '[a]');
    const source = fromFile(path);
    await source();
    rmSync(path);
    expect((await reading(source, () => saveOld(path, '[b]'))).entries).to.eql(['b']);
  });

  it('gives up on a file that never settles', async () => {
    const path = freshFile('- a\n');
    const error = await failure(
      reading(fromFile(path), () => appendFileSync(path, '#')),
      'SOURCE_FAILED',
    );
    expect(error.message).to.include('l.yaml: the file is still being written after 5 s.');
  });

  it('stops waiting when its signal aborts', async () => {
    const controller = new AbortController();
    const source = () => fromFile(freshFile('[a]'))(undefined, { signal: controller.signal });
    const reason = new Error('enough');
    expect(await reading(source, () => controller.abort(reason)).catch((error) => error)).to.equal(reason);
  });
});

describe('fromFile: watching', () => {
  it('follows saves in place, also of the same size and date', async () => {
    const path = oldFile('l.yaml', '[a]');
    const pool = await follow(path);
    for (const name of ['b', 'c']) {
      writeFileSync(path, `[${name}]`);
      utimesSync(path, 1, 1);
      await pool.becomes(name);
    }
  });

  it('follows one save by rename after another', async () => {
    const path = oldFile('l.yaml', '[a]');
    const pool = await follow(path);
    for (const name of ['b', 'c']) {
      renameSync(saveOld(`${path}.tmp`, `[${name}]`), path);
      await pool.becomes(name);
    }
  });

  it('follows the swapped link of a Kubernetes ConfigMap', async () => {
    const at = join.bind(null, scratchFolder());
    const publish = (name) => {
      mkdirSync(at(`..${name}`));
      saveOld(at(`..${name}/l.yaml`), `[${name}]`);
      symlinkSync(`..${name}`, at('..data_tmp'));
      renameSync(at('..data_tmp'), at('..data'));
    };
    publish('a');
    symlinkSync('..data/l.yaml', at('l.yaml'));
    const pool = await follow(at('l.yaml'));
    for (const [old, name] of ['ab', 'bc']) {
      publish(name);
      rmSync(at(`..${old}`), { recursive: true });
      await pool.becomes(name);
    }
  });

  it('tells of a file that comes, goes with its folder and comes again, and then stops when asked', async () => {
    const path = join(scratchFolder(), 'conf', 'l.yaml');
    const create = () => (mkdirSync(dirname(path)), writeFileSync(path, '[a]'));
    const notify = sinon.fake();
    const controller = new AbortController();
    afterTest(() => controller.abort());
    const watching = fromFile(path).watch(notify, controller.signal);
    for (const [index, change] of [
      create,
      () => rmSync(dirname(path), { recursive: true }),
      create,
    ].entries()) {
      change();
      await eventually(() => notify.callCount === index + 1);
    }
    await new Promise((resolve) => onEachWait((wait) => wait === 3 && resolve()));
    controller.abort();
    await watching;
    expect(notify.callCount).to.equal(3);
  });

  it('touches no child while the file is missing, empty or wrong, and applies the next good save', async () => {
    const path = oldFile('l.yaml', '[a, b]');
    const pool = await follow(path);
    const [a, b] = [whereis('a'), whereis('b')];
    let last = '';
    pool.receiver.on('populateError', ({ message }) => (last = message));
    const faults = { 'does not exist': null, 'is empty': '', 'invalid YAML': '[a', 'used twice': '[a, a]' };
    for (const [cause, text] of Object.entries(faults)) {
      if (text === null) rmSync(path);
      else saveOld(path, text);
      await eventually(() => last.includes(cause));
      expect([a.alive, b.alive, pool.ids()]).to.eql([true, true, 'a,b']);
    }
    writeFileSync(path, '[a, c]');
    await pool.becomes('a,c');
    expect(whereis('a')).to.equal(a);
  });

  it('is off with watch: false', () => {
    expect(fromFile('l.yaml', { watch: false })).not.to.have.property('watch');
  });
});
