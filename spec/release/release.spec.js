// What was released keeps working. The fixtures were written with the commit in their name, and are never edited.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import Ajv from 'ajv';
import { expect } from 'chai';
import { parse } from 'yaml';
import { FILE, IDLE, Project, ROOT } from '../cli/support/project.js';
import { compile } from '../package/compile.js';
import { surfaceOf } from './surface.js';
import { importSource } from '../support/source.js';

const { readCopies } = await importSource('cli/file/worker-file.ts');

const fixture = (name) => join(import.meta.dirname, 'fixtures', name);
const textOf = (name) => readFileSync(fixture(name), 'utf8');

describe('what commit 5a55b4f released', () => {
  for (const [entry, names] of Object.entries(JSON.parse(textOf('exports-5a55b4f.json')))) {
    it(`is all still exported from ${entry}`, async () => {
      expect(surfaceOf(await import(entry))).to.include.members(names);
    });
  }

  it('has the types that a program of that time needs', () => {
    const file = fixture('types-5a55b4f.ts');
    expect(
      compile({ folder: ROOT }, [file], { skipLibCheck: true }).faultsIn((path) => path === file),
    ).to.equal('');
  });

  describe('a worker file with every setting', () => {
    const text = textOf('workers-5a55b4f.yaml');

    it('means what it meant', async () => {
      const copies = JSON.parse(textOf('copies-5a55b4f.json'), (_, value) =>
        value === 'Infinity' ? Infinity : value,
      );
      expect(await readCopies(new Project(text).path())).to.deep.equal(copies);
    });

    it('fits the schema', () => {
      const schema = JSON.parse(readFileSync(join(ROOT, 'populator.schema.json'), 'utf8'));
      const fits = new Ajv({ allowUnionTypes: true, strictTypes: false }).compile(schema);
      expect(fits(parse(text, { merge: true })), JSON.stringify(fits.errors)).to.equal(true);
    });

    it('runs', async () => {
      const project = new Project(text);
      const says = (word) => `{ start: (self, ...args) => console.log('${word}', JSON.stringify(args)) }`;
      project.write(
        `export const named = ${says('named')}; export default ${says('default')};`,
        'module.mjs',
      );
      const instance = await project.run();
      for (const line of [
        '| up shell.2 2 8001 info 1.10 a b 010',
        '| listening',
        '| named [{"n":1}]',
        '| default []',
      ]) {
        await instance.sees(line);
      }
      const { children } = await project.status();
      expect(children.map(({ id, status }) => `${id} ${status}`)).to.deep.equal(
        ['shell.1', 'shell.2', 'list.1', 'forked.1', 'threaded.1'].map((id) => `${id} running`),
      );
    });
  });

  it('takes every command and flag', async () => {
    const project = new Project({ web: { command: IDLE } });
    const instance = project.start('run', FILE, '--json', '--metrics=127.0.0.1:0', '--min-uptime', '1ms');
    await instance.sees('"event":"start"');
    expect(instance.lines.map(JSON.parse).find(({ event }) => event === 'start')).to.include.keys(
      'time',
      'level',
      'event',
      'name',
      'message',
    );
    expect(await project.status()).to.include.keys(
      'id',
      'type',
      'status',
      'osPid',
      'uptime',
      'children',
      'problems',
    );
    const calls = [['-h'], ['--help'], ['help'], ['-v'], ['--version'], ['check', FILE], ['status', FILE]];
    calls.push(
      ['plan', FILE],
      ['plan', FILE, FILE],
      ['restart', FILE],
      ['restart', FILE, 'web.1'],
      ['stop', FILE],
    );
    for (const args of calls)
      expect(await project.call(...args), args.join(' ')).to.include({ code: 0, stderr: '' });

    // The flags of a cluster are checked before the database is asked for.
    project.env.DATABASE_URL = '';
    const { stderr } = await project.call('run', FILE, '--cluster', 'shop', '--lease', '1m');
    expect(stderr).to.include('--cluster needs DATABASE_URL');
  });
});
