import { expect } from 'chai';
import { fromFile, Populator, PopulatorError, worker } from 'populator';
import { dynamic, echo, statuses } from '../../support/children.js';
import { failure } from '../../support/waiting.js';
import { oldFile, read, refusal } from './lists.js';

const ODD = [
  '007',
  'no',
  '1.10',
  'null',
  'true',
  'False',
  '1e3',
  '0x1F',
  '~',
  '.inf',
  '12',
  '9007199254740993',
  '__proto__',
];
const named = (names) => names.map((name) => ({ name }));
const indented = (text) => text.replace(/^/gm, '  ');

describe('fromFile: entries', () => {
  it('reads a list of entries and bare names', async () => {
    const entries = [{ name: 'a', port: 1, on: true, tags: ['x', 2], none: null }, 'b'];
    expect(await read('l.yaml', '- { name: a, port: 1, on: true, tags: [x, 2], none: }\n- b')).to.eql(
      entries,
    );
    expect(await read('l.json', JSON.stringify(entries))).to.eql(entries);
  });

  it('reads a map from name to entry, in the order of the file', async () => {
    const entries = [{ name: 'b', port: 1 }, ...named(['20', '3', 'same', 'blank'])];
    expect(await read('l.yaml', 'b: { port: 1 }\n20:\n3: {}\nsame: { name: same }\nblank: { name: }')).to.eql(
      entries,
    );
    expect(await read('l.json', '{"b": {"port": 1}, "20": null, "3": {}}')).to.eql(entries.slice(0, 3));
  });

  for (const text of ['[]', '{}']) {
    it(`takes ${text} as an empty list`, async () => {
      expect([await read('l.yaml', text), await read('l.json', text)]).to.eql([[], []]);
    });
  }

  it('gives each read, and each use of an alias, its own objects', async () => {
    const source = fromFile(oldFile('l.yaml', 'a: { env: &env { x: 1 } }\nb: { env: *env }'));
    const [a, b] = await source();
    a.env.x = 2;
    expect([b.env.x, (await source())[0].env.x]).to.eql([1, 1]);
  });

  describe('names stay as typed', () => {
    const forms = {
      'map keys': [(name) => `${name}:`, named(ODD)],
      'map keys with the same name inside': [(name) => `${name}: { name: ${name} }`, named(ODD)],
      'name values': [(name) => `- name: ${name}`, named(ODD)],
      'bare items': [(name) => `- ${name}`, ODD],
    };
    for (const [form, [line, entries]] of Object.entries(forms)) {
      it(`as ${form}, with or without select`, async () => {
        const text = ODD.map(line).join('\n');
        expect(await read('l.yaml', text)).to.eql(entries);
        expect(await read('l.yaml', `pool:\n${indented(text)}`, { select: (all) => all.pool })).to.eql(
          entries,
        );
      });
    }

    it('in JSON', async () => {
      const entries = ['1.10', 'null', '1e3', { name: '2.50' }, { name: 'false' }];
      expect(await read('l.json', '[1.10, null, 1e3, {"name": 2.50}, {"name": false}]')).to.eql(entries);
    });

    it('through an alias, a merge and a YAML 1.1 directive', async () => {
      const text = '%YAML 1.1\n---\n- &a { name: 007, id: &b 1.10, on: no }\n- *b\n- { <<: *a }';
      const entry = { name: '007', id: 1.1, on: 'no' };
      expect(await read('l.yaml', text)).to.eql([entry, '1.10', entry]);
    });

    it('when select filters, copies or reorders', async () => {
      const copy = (list) => list.filter(({ name }) => name !== '010').map((entry) => ({ ...entry }));
      const text = '[name: 007, name: 010, name: 5]';
      expect(await read('l.yaml', text, { select: copy })).to.eql(named(['007', '5']));
      for (const select of [(list) => list.reverse(), (list) => new Set(list.toReversed())]) {
        expect(await read('l.yaml', '[007, 1.10, a, null]', { select })).to.eql(['null', 'a', '1.10', '007']);
      }
    });

    it('or are refused, where select leaves no way to tell', async () => {
      const message = await refusal('INVALID_DESIRED', 'l.yaml', '[007, 7]', {
        select: (list) => list.slice(1),
      });
      expect(message).to.include('may be "007" or "7". Put the name in quotes.');
    });

    it('while other values keep their types', async () => {
      const entries = [{ name: 'a', n: 7, sort: { name: true }, owner: { name: null } }];
      expect(await read('l.yaml', 'a: { n: 007, sort: { name: true }, owner: { name: null } }')).to.eql(
        entries,
      );
    });
  });

  for (const file of ['l.json', 'l.yaml']) {
    it(`takes __proto__ in ${file} as a key like any other`, async () => {
      const [entry] = await read(file, '{"__proto__": {"__proto__": {"admin": true}, "constructor": 1}}');
      expect(Object.entries(entry)).to.eql([
        ['name', '__proto__'],
        ['__proto__', { admin: true }],
        ['constructor', 1],
      ]);
      expect([entry.admin, {}.admin]).to.eql([undefined, undefined]);
    });
  }

  describe('a wrong shape', () => {
    const cases = {
      '# pool\nhunter2':
        'l.yaml:2: the file must hold a list of entries or a map from name to entry, not text.',
      null: 'l.yaml:1: the file must hold a list of entries or a map from name to entry, not nothing.',
      'a:\nb: 80': 'l.yaml:2: the entry "b" must be a map or be left empty, not a number.',
      'pool: [a]':
        'l.yaml:1: the entry "pool" must be a map or be left empty, not a list. If that is the list of entries, pick it out with select.',
      'a:\n  name: b':
        'l.yaml:2: the entry "a" also has the name "b". Its key is its name, so remove the other.',
      'a:\nb:\n"a":': 'l.yaml:3: the name "a" is used twice (first on line 1).',
      'a:\n  port: 1\n  port: 2': 'l.yaml:3: the name "port" is used twice (first on line 2).',
    };
    for (const [text, message] of Object.entries(cases)) {
      it(`is refused: ${JSON.stringify(text)}`, async () => {
        expect(await refusal('INVALID_DESIRED', 'l.yaml', text)).to.equal(`${message} Nothing was changed.`);
      });
    }

    it('is refused: a key twice in JSON', async () => {
      expect(await refusal('INVALID_DESIRED', 'l.json', '{\n"a": {},\n"a": {}}')).to.include(
        ':3: the name "a" is used twice (first on line 2)',
      );
    });
  });

  describe('in a pass', () => {
    const run = async (text, options, settings) => {
      const supervisor = await dynamic();
      const desiredChildren = fromFile(oldFile('l.yaml', text), options);
      await Populator.run({ supervisor, desiredChildren, childSpec: () => worker(echo), ...settings });
      return statuses(supervisor);
    };

    it('a name twice is reported with both lines, also when select has filtered the list', async () => {
      const text = '- name: x\n- name: news\n- name: a\n\n- name: news';
      for (const options of [{}, { select: (list) => list.slice(1) }]) {
        const { message } = await failure(run(text, options), 'INVALID_DESIRED');
        expect(message).to.match(
          /l\.yaml:5: the name "news" is used twice \(first on line 2\)\. Nothing was changed\.$/,
        );
      }
    });

    for (const item of ['port: 1', 'name:', '', '""', '[b]']) {
      it(`the nameless entry "- ${item}" is reported with its line`, async () => {
        expect((await failure(run(`- a\n- ${item}\n- c`), 'INVALID_DESIRED')).message).to.include(
          'l.yaml:2: ',
        );
      });
    }

    it('key may name entries that have no name', async () => {
      expect(await run('- id: a', {}, { key: ({ id }) => id })).to.eql(['a running']);
    });
  });

  describe('select', () => {
    it('may be async, and may give a Map or edit the document', async () => {
      expect(await read('l.yaml', 'a: {}', { select: async (all) => new Map(Object.entries(all)) })).to.eql(
        named(['a']),
      );
      const select = (all) => (delete all.a, Object.assign(all, { c: {} }));
      expect(await read('l.yaml', 'a:\nb:', { select })).to.eql(named(['b', 'c']));
    });

    it('never empties the pool by giving nothing, or something that only looks like a map', async () => {
      for (const select of [(all) => all.pool, (all) => all.typo, async function* () {}]) {
        expect(await refusal('INVALID_DESIRED', 'l.yaml', 'pool:', { select })).to.include(
          'l.yaml: select must give a list',
        );
      }
    });

    it('is told the line and the text of everything, through aliases and merges', async () => {
      const text = [
        'base: &base',
        '  umask: 007',
        'web:',
        '  <<: *base',
        '  args:',
        '    - "a\\tb"',
        '    - *base',
        '  80:',
      ];
      const path = oldFile('l.yaml', text.join('\n'));
      let file;
      await fromFile(path, { select: (_, given) => ((file = given), []) })();
      const at = (...keys) => [file.lineOf(...keys), file.textOf(...keys)];
      expect(file.path).to.equal(path);
      expect(at()).to.eql([1, undefined]);
      expect(at('web', 'args')).to.eql([5, undefined]);
      expect(at('web', 'umask')).to.eql([2, '007']);
      expect(at('web', 'args', 0)).to.eql([6, 'a\tb']);
      expect(at('web', 'args', 1)).to.eql([7, undefined]);
      expect(at('web', 'args', 1, 'umask')).to.eql([2, '007']);
      expect(at('web', 80)).to.eql([8, '']);
      for (const keys of [
        ['toString'],
        ['web', 'args', 2],
        ['web', 'args', 'length'],
        ['base', 'umask', 0],
      ]) {
        expect(at(...keys)).to.eql([undefined, undefined]);
      }
    });

    it('is told the same of JSON', async () => {
      const select = (_, file) => [`${file.lineOf('a')} ${file.lineOf('a', 1)} ${file.textOf('a', 1)}`];
      expect(await read('l.json', '{ /*\n*/ "a":\n[0,\n1.10] }', { select })).to.eql(['2 4 1.10']);
    });

    it('passes a PopulatorError on as it is, and says where any other came from', async () => {
      const throwing = (error) => read('l.yaml', '[]', { select: () => Promise.reject(error) });
      const own = new PopulatorError('INVALID_DESIRED', 'mine');
      expect(await failure(throwing(own), 'INVALID_DESIRED')).to.equal(own);
      const other = new TypeError('oops');
      const error = await failure(throwing(other), 'SOURCE_FAILED');
      expect(error.message).to.include('l.yaml: select failed: oops. Nothing was changed.');
      expect(error.cause).to.equal(other);
    });
  });
});
