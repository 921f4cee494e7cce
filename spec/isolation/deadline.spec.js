import { expect } from 'chai';
import sinon from 'sinon';
import { command } from 'populator';
import { fakeClock } from '../support/waiting.js';
import { isRunning, launch } from './real.js';

describe('the shutdown deadline of a process', () => {
  const deaf = command('sh', ['-c', 'trap "" TERM; echo up; exec sleep 60'], {
    ready: { output: /up/ },
    stdio: 'ignore',
    shutdown: 4000,
  });

  // `jump` moves the clock as a stall does: the timers that are due fire late, all at once.
  const cases = {
    'is exact while the host runs': [(clock) => clock.tick(3999), 1],
    'loses no more than a quarter to a stall': [(clock) => (clock.jump(60_000), clock.tick(2999)), 1],
    'waits for the news of a stall at its end': [(clock) => (clock.tick(3500), clock.jump(60_000)), 250],
  };
  for (const [title, [pass, left]] of Object.entries(cases)) {
    it(title, async () => {
      const pid = await launch(deaf);
      const clock = fakeClock();
      const kill = sinon.spy(process, 'kill');
      const stopping = pid.stop();
      pass(clock);
      expect(kill.calledWith(-pid.osPid, 'SIGKILL')).to.equal(false);
      clock.tick(left);
      expect(kill.calledWith(-pid.osPid, 'SIGKILL')).to.equal(true);
      clock.restore();
      expect([await stopping, isRunning(pid.osPid)]).to.eql([{ reason: 'killed' }, false]);
    });
  }
});
