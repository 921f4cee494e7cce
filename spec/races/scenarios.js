// Random trees, with children that misbehave by script, and random things to do to them.
import fc from 'fast-check';

const of = (...choices) => fc.constantFrom(...choices);
const few = (arbitrary, maxLength) => fc.array(arbitrary, { maxLength });

/** What a child's successive starts and stops do. Past the end of a list they go well. */
const script = fc.record({
  starts: few(
    of('ok', 'ok', 'slow', 'slow', 'fail', 'slow fail', 'hang', 'until stop', 'ignore', 'crash'),
    4,
  ),
  stops: few(of('ok', 'slow', 'slow', 'fail', 'hang'), 3),
});

const childOptions = {
  restart: of('permanent', 'permanent', 'transient', 'temporary'),
  backoff: of(false, false, { min: 15, jitter: 0 }, { min: 5, jitter: 0, maxAttempts: 2 }),
};

const worker = fc.record({
  kind: of('worker'),
  // Most boots should succeed, or little else would be tried.
  script: script.map(({ starts, stops }) => ({
    starts: starts.length === 4 && stops.length < 2 ? starts : ['ok', ...starts],
    stops,
  })),
  options: fc.record({ ...childOptions, shutdown: of(30, 30, 5, 'brutal_kill'), startTimeout: of(40) }),
});

const strategy = of('one_for_one', 'one_for_all', 'rest_for_one');
const maxRestarts = of(0, 2, 20, 20);
const supervisorOptions = { ...childOptions, maxRestarts, shutdown: of(Infinity, Infinity, 25) };

const node = (depth) =>
  depth === 0
    ? worker
    : fc.oneof(
        worker,
        fc.record({ kind: of('dynamic'), options: fc.record(supervisorOptions) }),
        fc.record({
          kind: of('static'),
          options: fc.record({ ...supervisorOptions, strategy }),
          children: fc.array(node(depth - 1), { minLength: 1, maxLength: 3 }),
        }),
        worker,
      );

const list = fc.uniqueArray(fc.record({ name: of('p1', 'p2', 'p3', 'p4'), version: of(1, 2, 3) }), {
  selector: ({ name }) => name,
});

const step = fc.record({
  action: fc.oneof(
    { weight: 5, arbitrary: fc.record({ op: of('crash', 'crash', 'crash', 'exit', 'stop', 'kill') }) },
    {
      weight: 4,
      arbitrary: fc.record({ op: of('terminateChild', 'restartChild', 'deleteChild', 'startAgain') }),
    },
    { weight: 1, arbitrary: fc.record({ op: of('startChild'), child: worker }) },
    { weight: 3, arbitrary: fc.record({ op: of('edit'), list }) },
    { weight: 2, arbitrary: fc.record({ op: of('call', 'pass', 'resize', 'break source', 'hang source') }) },
  ),
  /** Picks among the targets that there are at the time. */
  pick: fc.nat(1000),
  /** What passes before the next step: nothing, a microtask, or milliseconds. */
  then: of('nothing', 'nothing', 'microtask', 0, 3, 10, 35),
});

export const scenario = fc.record({
  strategy,
  children: fc.array(node(2), { minLength: 1, maxLength: 3 }),
  pool: fc.record({ kind: of('static', 'dynamic', 'partitioned'), strategy, maxRestarts }),
  poolScripts: fc.array(script, { minLength: 4, maxLength: 4 }),
  poolBackoff: childOptions.backoff,
  minUptime: of(0, 0, 8),
  list,
  steps: fc.array(step, { minLength: 5, maxLength: 40, size: 'max' }),
  /** Either the faults end and the pool must converge, or the stop comes in the thick of things. */
  ending: fc.oneof(
    { weight: 5, arbitrary: of('calm') },
    { weight: 1, arbitrary: of('stop', 'stop', 'kill') },
  ),
});
