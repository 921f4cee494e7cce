import { execFile } from 'node:child_process';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { expect } from 'chai';

const run = async (script, ...args) =>
  (await promisify(execFile)(process.execPath, [join(import.meta.dirname, '../..', script), ...args])).stdout;

describe('the cluster example', () => {
  it('makes its tour with no database set up', async () => {
    const output = await run('examples/cluster/main.js');
    expect(output).to.match(/red holds acme, globex, hooli, initech, umbrella, wonka\n[^]*starts stark/);
    expect(output).to.contain('blue holds acme, globex, hooli, initech, stark, umbrella, wonka\n');
  });
});

describe('the chat example', () => {
  it('keeps every line, once and in order, through a stop and a kill', async () => {
    const output = await run('examples/chat/main.js');
    expect(output).to.match(/stops[^]*has the room[^]*is killed[^]*has the room[^]*== The end/);
    const reports = [
      ...output.matchAll(/(\w+) said (\d+) lines, and heard (\d+) in the same order as the others/g),
    ];
    const said = reports.reduce((sum, [, , count]) => sum + Number(count), 0);
    expect(reports.map(([, , , heard]) => Number(heard))).to.eql([said, said, said]);
  });
});
