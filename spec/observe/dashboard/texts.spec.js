import { expect } from 'chai';
import { DynamicSupervisor, Receiver, send, Supervisor, whereis, worker } from 'populator';
import { echo, supervise } from '../../support/children.js';
import { importSource } from '../../support/source.js';
import { quiet } from '../../support/waiting.js';
import { fragile, serve } from './support.js';

const { hideValues } = await importSource('text/hide-values.ts');

const THROWN = [
  { status: 401, config: { token: 'SECRET } \' "' } },
  { long: 'x'.repeat(150), token: 'SECRET'.repeat(20) },
  ['SECRET'],
  [null, 'SECRET'],
  new Map([['token', 'SECRET']]),
  new Set(['SECRET']),
  [new Date(), 'SECRET'],
  [String, 'SECRET'],
  [new Error('no'), 'SECRET'],
  new Map([[{ id: 1 }, 'SECRET']]),
  { pattern: /[}]/, token: 'SECRET' },
  Object('SECRET'),
  new URL('https://example.test/?token=SECRET'),
  new AggregateError([{ token: 'SECRET' }]),
  Object.assign(Object.create(null), { 'x-token': 'SECRET' }),
];

/** The snapshot, and the panel of each child that the timeline or a card leads to. */
async function everything(snapshot) {
  const taken = await snapshot();
  const keys = [...taken.timeline, ...taken.populators.items.flatMap(({ problems }) => problems.items)];
  const panels = await Promise.all(keys.map(({ key }) => snapshot({ selected: key })));
  return JSON.stringify([taken, panels]);
}

async function populated(settings) {
  const desiredChildren = () => [{ name: 'a', apiKey: 'SECRET' }];
  const receiver = Receiver.spec({ name: 'r', supervisor: 'pool', desiredChildren, ...settings });
  const app = await supervise([DynamicSupervisor.spec({ name: 'pool' }), receiver]);
  const { snapshot } = await serve(app);
  await whereis('r').populate().catch(String);
  await quiet();
  const text = await everything(snapshot);
  await app.stop();
  return text;
}

describe("the text on the dashboard's page", () => {
  it("has nothing of a thrown object, in a parent's error either", async () => {
    const inner = Supervisor.spec([fragile('a')], { name: 'inner', maxRestarts: 0 });
    const { snapshot } = await serve(await supervise([inner], { maxRestarts: 99 }));
    for (const thrown of THROWN) {
      send('a', thrown);
      await quiet();
      expect(await everything(snapshot))
        .to.include('gave up')
        .but.not.include('SECRET');
    }
  });

  it("has nothing of a thrown object in an entry's or a pass's error", async () => {
    for (const thrown of THROWN) {
      const fail = () => Promise.reject(thrown);
      expect(await populated({ childSpec: () => worker({ start: fail }) }))
        .to.include('failed to start')
        .but.not.include('SECRET');
      expect(await populated({ childSpec: () => worker(echo), desiredChildren: fail }))
        .to.include('desiredChildren')
        .but.not.include('SECRET');
    }
  });

  it('has nothing of an entry that was given in the wrong place', async () => {
    const childSpec = () => worker(echo);
    for (const [words, settings] of [
      ['not {…}', { childSpec: (entry) => entry }],
      ['not a string', { childSpec: (entry) => entry.apiKey }],
      ['not {…}', { childSpec: (entry) => worker(entry) }],
      ['unknown option', { childSpec: (entry) => worker(echo, entry) }],
      ['not {…}', { childSpec, group: (entry) => entry }],
      ['not a string', { childSpec, resources: (entry) => entry.apiKey }],
      ['not {…}', { childSpec, desiredChildren: () => ({ rows: [], apiKey: 'SECRET' }) }],
    ])
      expect(await populated(settings))
        .to.include(words)
        .but.not.include('SECRET');
  });

  it('keeps the words around a value, JSON and the lines of a log', () => {
    expect(hideValues("it crashed: { a: [ 'x' ], b: '}' }, at redis://u:pw@cache")).to.equal(
      'it crashed: {…}, at redis://u:***@cache',
    );
    for (const plain of [
      'status 500: {"error":"busy"}\n[ INFO ] [ 12.5] ready (its keys are [ \'a\' ])',
      'Unexpected token { in JSON at position 5',
    ])
      expect(hideValues(plain)).to.equal(plain);
  });

  it('tells redact whose error it has', async () => {
    const { snapshot } = await serve(await supervise([fragile('a')]), {
      redact: (text, { id }) => `of ${id}`,
    });
    send('a', new Error('no'));
    await quiet();
    expect((await snapshot()).timeline.at(-1).text).to.equal('crashed: of a');
  });
});
