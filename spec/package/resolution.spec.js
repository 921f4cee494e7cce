import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { UserProject } from './user-project.js';

const OLDEST = join(import.meta.dirname, 'tools/node_modules/typescript-oldest');

describe('the packed package, as tools resolve it', () => {
  const project = new UserProject(['@types/node']);

  it('is clean for publint', async () => {
    expect(await project.tool('publint', 'run', project.tarball, '--strict')).to.include('All good!');
  });

  it('is clean for @arethetypeswrong/cli', async () => {
    expect(await project.tool('attw', project.tarball, '--no-definitely-typed')).to.include(
      'No problems found',
    );
  });

  describe('compiles with the oldest TypeScript that the docs name', () => {
    const compile = (file, ...flags) =>
      project.run(
        join(project.folder, 'tsc.cjs'),
        file,
        '--noEmit',
        '--strict',
        '--target',
        'es2022',
        '--lib',
        'es2022',
        '--skipDefaultLibCheck',
        '--types',
        'node',
        ...flags,
      );

    before(() => {
      project.write('tsc.cjs', `require(${JSON.stringify(join(OLDEST, 'lib/tsc.js'))});`);
      const source = `import { worker, whereis, Pid } from 'populator';
        import { Cluster } from 'populator/postgres';
        import { dashboardHandler, type DashboardOptions } from 'populator/dashboard';
        export const options: DashboardOptions = { allowedHosts: ['ops'] };
        // @ts-expect-error: it takes a supervisor
        dashboardHandler('app', options);
        export const host: string | undefined = whereis('a', Cluster)?.host;
        // @ts-expect-error: the argument is a number
        worker((self, n: number) => self.pid satisfies Pid, ['one']);`;
      project.write('user.ts', source);
      project.write('user.cts', source);
    });

    it('which is the one in tools/', () => {
      const [version] = /^\d+\.\d+/.exec(JSON.parse(readFileSync(join(OLDEST, 'package.json'))).version);
      expect(readFileSync(join(project.installed, 'docs/loading.md'), 'utf8')).to.include(
        `TypeScript ${version} or later`,
      );
    });

    it('under moduleResolution node10', async () => {
      expect(
        await compile('user.ts', '--module', 'commonjs', '--moduleResolution', 'node10', '--skipLibCheck'),
      ).to.equal('');
    });

    it('from CommonJS under module node16, with the programs of the releases beside it', async () => {
      const fixtures = join(import.meta.dirname, '../release/fixtures');
      const released = readdirSync(fixtures).filter((name) => name.startsWith('types-'));
      for (const name of released) project.write(name, readFileSync(join(fixtures, name)));
      expect(await compile('user.cts', ...released, '--module', 'node16')).to.equal('');
    });
  });
});
