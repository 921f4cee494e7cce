import { expect } from 'chai';
import { spawn } from '../support/children.js';
import { fakeClock, never } from '../support/waiting.js';

describe('the health check of a child with a long queue', () => {
  /** Gives the child 100 s of work, and resolves to its exit after a minute, if it has one. */
  async function exitUnder(check, { answer = true, work = (self) => self.sleep(100) } = {}) {
    const clock = fakeClock();
    const handle = (self, message) => (message === 'well?' ? answer : work(self));
    const health = { check, interval: 1000, timeout: 500 };
    const pid = await spawn({ handle }, { health, maxMailbox: 1000, shutdown: 10 });
    for (let n = 0; n < 1000; n++) pid.send(n);
    await clock.advance(60_000);
    return pid.alive ? undefined : (await pid.exited).error.code;
  }
  const ask = (pid) => pid.call('well?');

  it('passes while the child makes progress', async () => expect(await exitUnder(ask)).to.equal(undefined));

  it('passes though it calls only after an await', async () => {
    expect(await exitUnder((pid) => Promise.resolve().then(() => ask(pid)))).to.equal(undefined);
  });

  it('hears at once that the child is unwell', async () => {
    expect(await exitUnder(ask, { answer: false })).to.equal('UNHEALTHY');
  });

  it('fails if the child is stuck', async () =>
    expect(await exitUnder(ask, { work: never })).to.equal('UNHEALTHY'));
  it('fails if it hangs on something else', async () => expect(await exitUnder(never)).to.equal('UNHEALTHY'));
});
