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
