// The entities of Effect's cluster, in one process.
import { equal } from 'node:assert/strict';
import { Effect, Layer, Schema } from 'effect';
import {
  Entity,
  MessageStorage,
  RunnerHealth,
  Runners,
  RunnerStorage,
  Sharding,
  ShardingConfig,
} from 'effect/cluster';
import { Rpc } from 'effect/rpc';
import { heap, keyNames } from '../meters.js';

const Counter = Entity.make('Counter', [
  Rpc.make('Add', { payload: { by: Schema.Number }, success: Schema.Number }),
]);
const counter = Effect.sync(() => {
  let total = 0;
  return { Add: ({ payload }) => Effect.sync(() => (total += payload.by)) };
});

export function calls(count) {
  // By default it would hold only 10,000, and would encode each local message as if for another host.
  const config = { maxResidentEntities: count + 1, simulateRemoteSerialization: false };
  const cluster = Counter.toLayer(counter, { maxIdleTime: '1 hour' }).pipe(
    Layer.provideMerge(Sharding.layer),
    Layer.provide([Runners.layerNoop, RunnerStorage.layerMemory, RunnerHealth.layerNoop]),
    Layer.provide([MessageStorage.layerNoop, ShardingConfig.layer(config)]),
  );
  const keys = keyNames(count);
  const program = Effect.gen(function* () {
    const clientOf = yield* Counter.client;
    function* timeRound(expected) {
      const began = performance.now();
      for (const key of keys) equal(yield* clientOf(key).Add({ by: 1 }), expected);
      return ((performance.now() - began) * 1000) / count;
    }
    // This one waits for the shards to be assigned.
    yield* clientOf('first').Add({ by: 1 });
    const before = heap();
    const first = yield* timeRound(1);
    const later = yield* timeRound(2);
    return { first, later, bytes: (heap() - before) / count };
  });
  return Effect.runPromise(Effect.provide(program, cluster));
}
