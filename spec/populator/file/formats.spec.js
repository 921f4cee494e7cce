import { symlinkSync, truncateSync, utimesSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { inspect } from 'node:util';
import { expect } from 'chai';
import fc from 'fast-check';
import sinon from 'sinon';
import YAML from 'yaml';
import { fromFile } from 'populator';
import { afterTest, scratchFolder } from '../../support/cleanup.js';
import { failure } from '../../support/waiting.js';
import { oldFile, read, refusal, saveOld } from './lists.js';

const ENTRIES = [{ name: 'café', note: 'one\ntwo 🙂' }, { name: 'b' }];
const CLEAN = {
  'l.yaml': '# pool\ncafé: # first\n  note: |-\n    one\n    two 🙂\nb:\n',
  'l.json': '// pool\n{\n  "café": { "note": "one\\ntwo 🙂", }, /* next */\n  "b": {},\n}\n',
};
const utf16 = (text) => Buffer.from(text, 'utf16le');
const unparsed = (...file) => refusal('SOURCE_FAILED', ...file);

describe('fromFile: formats', () => {
  describe('gives the same list for', () => {
    const savings = {
      'a clean file with comments': (text) => text,
      'a BOM': (text) => `\uFEFF${text}`,
      CRLF: (text) => text.replaceAll('\n', '\r\n'),
      CR: (text) => text.replaceAll('\n', '\r'),
      'UTF-16 LE': (text) => utf16(`\uFEFF${text}`),
      'UTF-16 BE': (text) => utf16(`\uFEFF${text}`).swap16(),
      'UTF-16 LE with no BOM': utf16,
      'UTF-16 BE with no BOM': (text) => utf16(text).swap16(),
    };
    for (const [saving, save] of Object.entries(savings)) {
      it(saving, async () => {
        for (const [name, text] of Object.entries(CLEAN))
          expect(await read(name, save(text))).to.eql(ENTRIES);
      });
    }

    it('any extension, in any case', async () => {
      for (const name of ['l.yml', 'l.YAML', 'l.conf', 'l'])
        expect(await read(name, CLEAN['l.yaml'])).to.eql(ENTRIES);
      for (const name of ['l.JSON', 'l.jsonc', 'l.conf', 'l'])
        expect(await read(name, CLEAN['l.json'])).to.eql(ENTRIES);
      expect(await read('l.YML', '[a]')).to.eql(['a']);
    });

    it('document markers', async () => {
      for (const end of ['...\n', '---\n'])
        expect(await read('l.yaml', `---\n${CLEAN['l.yaml']}${end}`)).to.eql(ENTRIES);
    });

    it('anchors and merge keys, where own keys win and then the earlier merge', async () => {
      const text =
        'a: &a { x: 1, y: 1 }\nb: &b { y: 2, z: 2 }\nc: { x: 3, <<: [*a, *b] }\nd: { !!merge <<: *b, "<<": 4 }';
      expect((await read('l.yaml', text)).slice(2)).to.eql([
        { name: 'c', x: 3, y: 1, z: 2 },
        { name: 'd', y: 2, z: 2, '<<': 4 },
      ]);
    });

    it('any data, written as JSON or as YAML', async () => {
      const folder = scratchFolder();
      const same = fc.asyncProperty(fc.jsonValue({ maxDepth: 4 }), async (value) => {
        const json = JSON.stringify([{ name: 'a', value }]);
        for (const [name, text] of [
          ['l.json', json],
          ['l.yaml', json],
          ['l.yml', YAML.stringify(JSON.parse(json))],
        ]) {
          expect(JSON.stringify(await fromFile(saveOld(join(folder, name), text))())).to.equal(json);
        }
      });
      await fc.assert(same, { seed: 1, numRuns: 100 });
    });
  });

  describe('refuses', () => {
    it('a legacy code page by name, with the line', async () => {
      const message = await unparsed('l.yaml', Buffer.from('- a\r\n- café\r\n', 'latin1'));
      expect(message).to.match(/^l\.yaml:2: .*Windows-1252.*Save it as UTF-8/);
    });

    it('UTF-32, broken UTF-16 and zero bytes', async () => {
      expect(await unparsed('l.yaml', Buffer.from('fffe000061000000', 'hex'))).to.include('UTF-32');
      for (const cut of [1, 2]) {
        expect(await unparsed('l.yaml', utf16('- a\n- 🙂').subarray(0, -cut))).to.match(
          /:2: .*UTF-16.*cut short/,
        );
      }
      expect(await unparsed('l.yaml', '- a\n- b\0\0\0')).to.match(/:2: .*zero byte/);
    });

    it('an empty file, however it is empty', async () => {
      for (const text of ['', ' \n', '\uFEFF', '# none\n', '---\n']) {
        expect(await unparsed('l.yaml', text)).to.match(/^l\.yaml: the file is empty.*write \[\]/);
      }
      expect(await unparsed('l.json', '// none')).to.include('the file is empty');
      expect(await unparsed('l.txt', '', { parse: () => [] })).to.include('the file is empty');
    });

    it('a missing file, a folder and a link to itself', async () => {
      const folder = scratchFolder();
      const reading = (path) => failure(fromFile(path)(), 'SOURCE_FAILED');
      const missing = await reading(join(folder, 'l.yaml'));
      expect(missing.message).to.equal(
        `${folder}/l.yaml: the file does not exist (ENOENT). Nothing was changed.`,
      );
      expect(missing.cause.code).to.equal('ENOENT');
      expect((await reading(folder)).message).to.include('it is a folder');
      symlinkSync('loop', join(folder, 'loop'));
      expect((await reading(join(folder, 'loop'))).message).to.include('ELOOP');
    });

    const faults = [
      ['l.yaml', 'a:\n  key: "hunter2\\q"', 2, 'unknown escape'],
      ['l.yaml', 'a:\n  key: "hunter2', 2, 'missing closing "quote'],
      ['l.yaml', 'a:\n  key: !hunter2\n', 2, 'a tag'],
      ['l.yaml', 'a:\n  key: !hunter2!x y\n', 2, 'a tag'],
      ['l.yaml', 'a:\n  key: *hunter2\n', 2, 'has no anchor'],
      ['l.yaml', 'a:\n  key: |hunter2\n', 2, 'out of place'],
      ['l.yaml', 'a:\n  key: "x" hunter2\n', 2, 'out of place'],
      ['l.yaml', 'a:\n  key: @hunter2\n', 2, 'reserved character'],
      ['l.yaml', 'a:\n  key: hunter2: x\n', 2, 'a key stands where a value should'],
      ['l.yaml', 'a:\n\tkey: hunter2\n', 2, 'tabs'],
      ['l.yaml', 'a:\n\u00A0\u00A0key:\n', 2, 'no-break space'],
      ['l.yaml', '- a\n] hunter2', 2, 'out of place'],
      ['l.yaml', 'a:\n  key: {{ hunter2 }}\n', 2, 'a key must be text'],
      ['l.yaml', 'a:\n  <<: hunter2\n', 2, 'takes a map'],
      ['l.yaml', 'a: &a\n  b: *a\n', 2, 'inside its own anchor'],
      ['l.yaml', '- a\n---\n- hunter2\n', 3, 'a second YAML document'],
      ['l.json', '{"a":\n{"key": hunter2}}', 2, 'double quotes'],
      ['l.json', '["a"\n"hunter2"]', 2, 'a comma'],
      ['l.json', '["a",\n"hunter2"', 2, 'ends before'],
      ['l.json', '["a",\n"hunter2', 2, 'not closed'],
      ['l.json', '[]\n["hunter2"]', 2, 'more follows'],
    ];
    for (const [name, text, line, cause] of faults) {
      it(`${JSON.stringify(text)}, with the line and the cause but none of the contents`, async () => {
        const error = await read(name, text).catch((error) => error);
        expect(error.code).to.equal('SOURCE_FAILED');
        expect(error.message).to.include(`${name}:${line}: `).and.include(cause);
        expect(inspect(error, { depth: null })).not.to.include('hunter2');
      });
    }
  });

  describe('limits', () => {
    const nested = (levels, inner = '') => '['.repeat(levels) + inner + ']'.repeat(levels);

    it('takes 16 MiB and no more', async () => {
      const path = oldFile('l.json', '["a"] //'.padEnd(16 * 2 ** 20));
      expect(await fromFile(path)()).to.eql(['a']);
      truncateSync(path, 16 * 2 ** 20 + 1);
      utimesSync(path, 1, 1);
      expect((await failure(fromFile(path)(), 'SOURCE_FAILED')).message).to.include('the limit is 16 MiB');
    });

    for (const name of ['l.json', 'l.yaml']) {
      it(`takes 100 levels in ${name} and no more`, async () => {
        expect(await read(name, nested(100, '1'))).to.have.length(1);
        for (const levels of [101, 1_000_000])
          expect(await unparsed(name, nested(levels))).to.include('limit is 100 levels');
      });
    }

    it('counts the levels that aliases add', async () => {
      const text = (levels) => `- &a ${nested(50)}\n- &b [*a]\n- ${nested(levels, '*b')}`;
      expect(await read('l.yaml', text(48))).to.have.length(3);
      expect(await unparsed('l.yaml', text(49))).to.match(/:3: .*100 levels/);
    });

    it('refuses a bomb of aliases or of merges', async () => {
      const tenfold = (wrap) =>
        Array.from(
          { length: 20 },
          (_, i) => `a${i + 1}: &a${i + 1} ${wrap(Array(10).fill(`*a${i}`).join(', '))}`,
        );
      for (const wrap of [(aliases) => `[${aliases}]`, (aliases) => `{ <<: [${aliases}] }`]) {
        const text = ['a0: &a0 { x: 1 }', ...tenfold(wrap)].join('\n');
        expect(await unparsed('l.yaml', text)).to.match(/:8: .*5,000,000, with every alias expanded/);
      }
    });

    it('refuses YAML of more tokens than the parser should hold', async () => {
      expect(await unparsed('l.yaml', `[${'1,'.repeat(1_700_000)}]`)).to.include('5,000,000 tokens');
    });

    it('takes thousands of entries that merge one anchor, without comparing each key with every other', async () => {
      const entries = Array.from({ length: 3000 }, (_, i) => `w${i}: { <<: *base }`);
      const path = oldFile('l.yaml', ['base: &base { port: 1 }', ...entries].join('\n'));
      // Either quadratic way of the yaml package asks each node for its kind once for each other node.
      const KIND = Symbol.for('yaml.node.type');
      let looks = 0;
      const defineProperty = Object.defineProperty;
      Object.defineProperty = (object, key, how) =>
        defineProperty(object, key, key === KIND ? { get: () => (looks++, how.value) } : how);
      afterTest(() => (Object.defineProperty = defineProperty));
      expect((await fromFile(path)()).at(-1)).to.eql({ name: 'w2999', port: 1 });
      expect(looks).to.be.within(3000, 3000 * 100);
    });
  });

  describe('parse', () => {
    it('gets the decoded text, and its result goes to select', async () => {
      const parse = async (text) => ({ pool: text.split('\n') });
      const select = sinon.fake((all) => all.pool);
      expect(await read('l.json', utf16('\uFEFFa\r\nb'), { parse, select })).to.eql(['a', 'b']);
      expect(select.firstCall.args[1].lineOf('pool')).to.equal(undefined);
    });

    it('is reported by the first line of what it throws', async () => {
      const parse = sinon.fake.throws(new Error('Bad value at row 2:\n2 | key = hunter2'));
      expect(await unparsed('l.toml', 'x', { parse })).to.equal(
        'l.toml: parse failed: Bad value at row 2. Nothing was changed.',
      );
    });
  });

  describe('arguments', () => {
    it('takes a file URL, also as text', async () => {
      const url = pathToFileURL(oldFile('my list#1.yaml', '[a]'));
      expect([await fromFile(url)(), await fromFile(url.href)()]).to.eql([['a'], ['a']]);
    });

    it('resolves a path when it is given, and reports it as it was given', async () => {
      const before = process.cwd();
      process.chdir(dirname(oldFile('l.yaml', 'a: 1')));
      const source = fromFile('l.yaml');
      process.chdir(before);
      expect((await failure(source(), 'INVALID_DESIRED')).message).to.match(/^l\.yaml:1: /);
    });

    it('checks them at once', async () => {
      for (const path of [
        '',
        undefined,
        7,
        'a\0',
        new URL('http://127.0.0.1/l.yaml'),
        'https://127.0.0.1/l.yaml',
      ]) {
        expect((await failure(() => fromFile(path), 'INVALID_OPTION')).message).to.include('path must be');
      }
      expect((await failure(() => fromFile('l', { selec: 1 }), 'INVALID_OPTION')).message).to.include(
        'Did you mean select?',
      );
      await failure(() => fromFile('l', { watch: 'no' }), 'INVALID_OPTION');
    });
  });
});

describe('the error for a file that is refused', () => {
  it('has the file, the line and the problem apart', async () => {
    const path = oldFile('l.yaml', 'a:\nb:\na:\n');
    expect(await failure(fromFile(path)(), 'INVALID_DESIRED')).to.include({
      file: path,
      line: 3,
      problem: 'the name "a" is used twice (first on line 1).',
    });
  });

  it('ends with emptyHint if the file is empty', async () => {
    const error = await failure(
      fromFile(oldFile('l.yaml', '# soon'), { emptyHint: 'Write feeds: [].' })(),
      'SOURCE_FAILED',
    );
    expect(error.problem).to.equal('the file is empty, or holds only comments. Write feeds: [].');
    expect(error).not.to.have.property('line');
  });
});
