import { expect } from 'chai';
import { FILE, IDLE, Project } from '../../cli/support/project.js';
import { eventually } from '../../support/waiting.js';
import { clientOf, rowOf } from './support.js';

describe('populator run --dashboard', () => {
  it('serves the workers on loopback, hides the values of env, and shows a bad edit', async () => {
    const project = new Project({
      web: { command: IDLE },
      bad: { thread: 'bad.mjs', env: { TOKEN: 'hunter2' } },
    });
    project.write('export function start() { throw new Error(`${process.env.TOKEN} is wrong`); }', 'bad.mjs');
    const instance = await project.run('--dashboard', '0');
    const port = /The dashboard is at http:\/\/127\.0\.0\.1:(\d+)\/$/m.exec(instance.stdout)[1];
    const { snapshot, ask } = clientOf(port);
    project.write('workers: 5');
    const taken = await eventually(async () => {
      const latest = await snapshot();
      return latest.populators.items[0].passError && latest;
    });
    expect(taken.populators.items[0].passError).to.include(`${FILE}:1`);
    expect(rowOf(taken, 'web.1').memory).to.be.above(0);
    expect(JSON.stringify(taken)).to.include('*** is wrong').but.not.include('hunter2');
    expect((await ask('/', { headers: { host: 'other.test' } })).status).to.equal(403);

    const rival = new Project({ web: { command: IDLE } });
    const { code, stderr } = await rival.call('run', FILE, '--dashboard', `127.0.0.1:${port}`);
    expect(code).to.equal(1);
    expect(stderr).to.match(/--dashboard cannot be served.*EADDRINUSE/);
    expect((await rival.call('run', FILE, '--dashboard', 'x')).stderr).to.include(
      '--dashboard must be a PORT',
    );
  });
});
