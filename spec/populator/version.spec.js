import { expect } from 'chai';
import { importSource } from '../support/source.js';

const { matches, snapshot } = await importSource('populator/reconcile/version.ts');

class Row {
  constructor(id) {
    this.id = id;
  }
}

const circular = (n) => {
  const value = { n };
  return Object.assign(value, { self: value });
};

// Each makes a value afresh, and no two make the same.
const makers = [
  () => undefined,
  () => null,
  () => NaN,
  () => 1,
  () => 1n,
  () => '1',
  () => [],
  () => ({}),
  () => [1, 2],
  () => [2, 1],
  () => ({ 0: 1, 1: 2 }),
  () => ({ a: null }),
  () => ({ a: { b: [1] } }),
  () => ({ a: { b: [2] } }),
  () => ({ a: null, [Symbol.for('over')]: [1] }),
  () => ({ [Symbol.for('over')]: [1] }),
  () => ({ [Symbol.for('over')]: [2] }),
  () => ({ [Symbol.for('under')]: [1] }),
  () => ({ constructor: 'a' }),
  () => JSON.parse('{ "__proto__": { "a": 1 } }'),
  () => JSON.parse('{ "__proto__": { "a": 2 } }'),
  () => JSON.parse('{ "__proto__": {} }'),
  () => new Date(1),
  () => new Date(2),
  () => new Date(NaN),
  () => Buffer.from('a'),
  () => Buffer.from('b'),
  () => new Float64Array([1]),
  () => new Map([['a', { b: 1 }]]),
  () => new Map([['a', { b: 2 }]]),
  () => new Set([1, 2]),
  () => new Set([1, 3]),
  () => /a/,
  () => /a/i,
  () => new URL('http://localhost/a'),
  () => new URL('http://localhost/b'),
  () => new Row(1),
  () => new Row(2),
  () => circular(1),
  () => circular(2),
  () => Math.min,
  () => Math.max,
];

describe('versions', () => {
  it('match by value, and only then', () => {
    for (const before of makers) {
      for (const after of makers) {
        const isSame = matches(snapshot({ field: before() }), { field: after() });
        expect(isSame, `${before} and ${after}`).to.equal(before === after);
      }
    }
  });

  it('pay no heed to the order of keys and members, or to a key set to undefined', () => {
    const before = snapshot({ a: 1, b: new Set([1, { c: 2 }]), d: undefined });
    expect(matches(before, { b: new Set([{ c: 2 }, 1]), a: 1, e: undefined })).to.equal(true);
  });

  it('show an edit in place, at any depth', () => {
    const edits = [
      (v) => v.date.setTime(5),
      (v) => v.bytes.fill(0),
      (v) => v.map.get('a').push(1),
      (v) => v.row.id++,
    ];
    for (const edit of edits) {
      const value = {
        date: new Date(0),
        bytes: Buffer.from('a'),
        map: new Map([['a', []]]),
        row: new Row(1),
      };
      const before = snapshot(value);
      edit(value);
      expect(matches(before, value), String(edit)).to.equal(false);
    }
  });
});
