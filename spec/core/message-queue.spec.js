import { expect } from 'chai';
import { importSource } from '../support/source.js';
import { fakeClock } from '../support/waiting.js';

describe('a message queue', () => {
  it('times a call out without looking at each of the calls that still wait', async () => {
    const { MessageQueue } = await importSource('core/messaging/message-queue.ts');
    const [clock, queue, waiting] = [fakeClock(), new MessageQueue({}), 5000];
    let [reads, timedOut] = [0, 0];
    const add = (deadline) => {
      const envelope = {
        heapIndex: -1,
        abort() {},
        failWith: () => timedOut++,
        get deadline() {
          reads++;
          return deadline;
        },
      };
      queue.push(envelope);
      queue.startClock(envelope);
    };
    for (let n = 0; n < waiting; n++) add(60_000);
    for (let ms = 1; ms <= 20; ms++) add(performance.now() + ms);
    reads = 0;
    await clock.advance(20);
    expect([timedOut, queue.size]).to.eql([20, waiting]);
    expect(reads).to.be.below(waiting);
    clock.reset();
  });
});
