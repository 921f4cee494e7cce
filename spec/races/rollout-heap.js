// Prints what edits of one row leave on the heap during a long rollout, as a share of what was there. It needs --expose-gc.
import { DynamicSupervisor, Populator, Receiver, worker } from 'populator';

const COUNT = 10_000;
const EDITS = 30;
const echo = { handle() {} };
const heap = () => (globalThis.gc(), process.memoryUsage().heapUsed);
const listOf = (version, edit) =>
  Array.from({ length: COUNT }, (_, n) => ({ name: `w${n}`, version, edit: n === COUNT - 1 ? edit : 0 }));

const growth = {};
for (const how of ['send', 'populate', 'Populator.run']) {
  let [list, onRead] = [listOf(1, 0), () => {}];
  const supervisor = await DynamicSupervisor.start();
  const settings = {
    supervisor,
    desiredChildren: () => (onRead(), list),
    childSpec: () => worker(echo),
    minUptime: 3_600_000,
  };
  const receiver = await Receiver.start(settings);
  const pass = {
    send: async () => receiver.send('populate'),
    populate: () => receiver.populate(),
    'Populator.run': () => Populator.run(settings),
  }[how];
  await receiver.populate();
  let before;
  // A list is read only once the one before it has been written.
  for (let edit = 0; edit < EDITS; edit++) {
    list = listOf(2, edit);
    await new Promise((resolve) => {
      onRead = () =>
        resolve(edit === 3 ? (before = heap()) : edit === EDITS - 1 && (growth[how] = heap() / before - 1));
      pass().catch(() => {});
    });
  }
  await receiver.stop();
  await supervisor.stop();
}
console.log(JSON.stringify(growth));
