import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { afterTest } from '../support/cleanup.js';
import { eventually } from '../support/waiting.js';
import { scratchFile } from './real.js';

describe('the example of a pool of threads', () => {
  it('takes its size from the file, and counts each prime once', async () => {
    const file = scratchFile('pool.yaml', 'threads: 0');
    const main = join(import.meta.dirname, '../../examples/threads/main.js');
    const child = spawn(process.execPath, [main, file, '1000000']);
    afterTest(() => child.kill('SIGKILL'));
    let out = '';
    child.stdout.on('data', (data) => (out += data));
    const closed = once(child, 'close');

    await eventually(() => out.includes('0 of 10 jobs done, 0 a second, threads: 0'));
    writeFileSync(file, 'threads: 3');
    expect(await closed).to.eql([0, null]);
    expect(out).to.include('There are 78498 primes below 1000000.');
  });
});
