// Random settings for a pool and its populator, and random things to do to the two.
import fc from 'fast-check';

const of = (...choices) => fc.constantFrom(...choices);
/** A version is a number if it works, and else says how it fails. */
const BAD = ['fails', 'fails slowly', 'dies soon', 'is sick'];

const action = fc.oneof(
  {
    weight: 5,
    arbitrary: fc.record({ op: of('edit'), group: of('a', 'b', 'both'), version: of(1, 2, 3, ...BAD) }),
  },
  { weight: 1, arbitrary: fc.record({ op: of('scale'), count: of(1, 3, 5) }) },
  // A shift of 1 makes chains of ports, or one ring of ten, and one of 5 makes the two groups trade theirs.
  { weight: 3, arbitrary: fc.record({ op: of('shift'), shift: of(0, 1, 5, 9) }) },
  { weight: 3, arbitrary: fc.record({ op: of('undo', 'undo', 'undo in a pause') }) },
  {
    weight: 2,
    arbitrary: fc.record({
      op: of('update'),
      settings: fc.record({ maxUnavailable: of(1, 2, '40%'), concurrency: of(1, 3, 64) }),
    }),
  },
  {
    weight: 5,
    arbitrary: fc.record({
      op: of(
        'outage',
        'outage',
        'break source',
        'pause',
        'resize',
        'kill pool',
        'kill looper',
        'restart',
        'restart one by one',
        'crash',
        'terminate',
      ),
    }),
  },
);

export const rolloutScenario = fc.record({
  kind: of('Looper', 'Receiver'),
  ports: of(undefined, 'own', 'own', 'shared'),
  hasBlockers: fc.boolean(),
  hasStopOrder: fc.boolean(),
  pool: of('static', 'dynamic', 'partitioned'),
  strategy: of('one_for_one', 'rest_for_one'),
  hasGroups: fc.boolean(),
  maxUnavailable: of(1, 1, 2),
  maxWait: of(undefined, 10),
  overlap: of(false, false, true),
  isNested: of(false, false, true),
  backoff: of(false, { min: 50 }),
  // The longest outlasts maxWait, so that there are children which were never ready.
  delay: of(0, 4, 12),
  steps: fc.array(fc.record({ action, pick: fc.nat(100), then: of(0, 0, 3, 15, 40, 200, 1500) }), {
    minLength: 3,
    maxLength: 20,
    size: 'max',
  }),
});
