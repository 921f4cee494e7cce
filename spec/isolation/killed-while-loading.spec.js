import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Supervisor, thread } from 'populator';
import { scratchFolder } from '../support/cleanup.js';

describe('a thread that is killed while its ES module is linked', () => {
  it('does not take the process with it', async () => {
    // Each name is looked up through the whole chain, so linking takes most of the start.
    const folder = scratchFolder();
    const write = (name, code) => writeFileSync(join(folder, `${name}.mjs`), code);
    const names = Array.from({ length: 3000 }, (_, index) => `v${index}`);
    write(0, `export let ${names};`);
    for (let link = 1; link <= 100; link++) write(link, `export * from './${link - 1}.mjs';`);
    write('main', `import { ${names} } from './100.mjs'; export const handle = () => {};`);

    // The kills come ever later, until a start gets through.
    for (let startTimeout = 40; ; startTimeout *= 2) {
      const child = thread(join(folder, 'main.mjs'), { startTimeout, shutdown: 'brutal_kill' });
      const supervisor = await Supervisor.start([child], { logger: false }).catch((error) => {
        if (!error.message.includes('startTimeout')) throw error;
      });
      if (supervisor) return void (await supervisor.stop());
    }
  });
});
