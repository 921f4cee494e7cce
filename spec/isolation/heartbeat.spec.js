import { expect } from 'chai';
import sinon from 'sinon';
import { importSource } from '../support/source.js';
import { fakeClock } from '../support/waiting.js';

const { Heartbeat } = await importSource('isolation/channel/heartbeat.ts');

describe('a heartbeat', () => {
  for (const excusedFor of [0, 110, 199, 1050]) {
    it(`allows its whole limit of silence after an excuse of ${excusedFor} ms, and pings once`, async () => {
      const clock = fakeClock();
      const monitored = { isExcused: true, heard: 0, ping: sinon.spy(), onBlocked: sinon.spy() };
      new Heartbeat(400, monitored);
      await clock.advance(excusedFor);
      monitored.isExcused = false;
      await clock.advance(399);
      expect(monitored.onBlocked.callCount).to.equal(0);
      await clock.advance(102);
      expect([monitored.onBlocked.callCount, monitored.ping.callCount]).to.deep.equal([1, 1]);
    });
  }
});
