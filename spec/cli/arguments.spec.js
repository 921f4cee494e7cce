import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { BIN, FILE, Project, ROOT } from './support/project.js';

describe('the arguments of the command', () => {
  it('prints its help and its version on standard output', async () => {
    const project = new Project();
    const help = await project.call('run', '--help');
    expect(help).to.include({ code: 0, stderr: '' });
    expect(help.stdout).to.match(/^Usage: populator/);
    const { version } = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));
    expect(await project.call('--version')).to.deep.equal({ code: 0, stdout: `${version}\n`, stderr: '' });
    expect(readFileSync(BIN, 'utf8')).to.match(/^#!\/usr\/bin\/env node\n/);
  });

  for (const [args, message] of [
    [[], 'Usage: populator'],
    [['stauts', FILE], 'Did you mean `status`?'],
    [['constructor', FILE], 'Unknown command'],
    [['run'], 'run needs a FILE'],
    [['stop', FILE, 'web'], 'Too many arguments: "web"'],
    [['run', FILE, '--jsno'], 'Did you mean `--json`?'],
    [['stop', FILE, '--json'], 'stop does not take --json'],
    [['run', FILE, '--metrics', '--json'], '--metrics needs a value'],
    [['run', FILE, '--metrics', '70000'], '--metrics must be a PORT'],
    [['run', FILE, '--min-uptime', 'soon'], '--min-uptime must be a time'],
    [['run', FILE, '--lease', '5s'], '--lease needs --cluster'],
    [['run', FILE, '--cluster', 'a', '--lease', '100'], '--lease must be from 200ms to 1d'],
    [['run', FILE, '--cluster', 'a', '--lease', '2d'], '--lease must be from 200ms to 1d'],
  ]) {
    it(`exits with 2 for: populator ${args.join(' ')}`, async () => {
      const result = await new Project({}).call(...args);
      expect(result).to.include({ code: 2, stdout: '' });
      expect(result.stderr).to.include(message);
    });
  }
});
