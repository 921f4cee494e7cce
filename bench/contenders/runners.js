// The entities of Effect's cluster, on a runner in another process. Its shards are kept in PostgreSQL. Its messages go
// over its socket transport, in its default binary form, and are not stored.
import { layerClientProtocol, layerSocketServer } from '@effect/platform-node-shared/NodeClusterSocket';
import { PgClient } from '@effect/sql-pg';
import { Effect, Layer, ManagedRuntime, Option, Redacted, Schema } from 'effect';
import {
  Entity,
  MessageStorage,
  RunnerAddress,
  RunnerHealth,
  ShardingConfig,
  SocketRunner,
  SqlRunnerStorage,
} from 'effect/cluster';
import { Rpc, RpcSerialization } from 'effect/rpc';
import { freePort } from '../../spec/postgres/support/server.js';
import { timeEchoes, withDatabase } from './two-processes.js';

const Echoer = Entity.make('Echoer', [
  Rpc.make('Echo', { payload: { n: Schema.Number }, success: Schema.Number }),
]);

const runtimeOf = (layer, url, runnerAddress) =>
  ManagedRuntime.make(
    layer.pipe(
      Layer.provide([layerClientProtocol, SqlRunnerStorage.layer, MessageStorage.layerNoop]),
      Layer.provide([
        ShardingConfig.layer({ runnerAddress }),
        RpcSerialization.layerSchemaBinary(),
        PgClient.layer({ url: Redacted.make(url) }),
      ]),
    ),
  );

export async function hold(url) {
  const runner = Echoer.toLayer({ Echo: ({ payload }) => Effect.succeed(payload.n) }).pipe(
    Layer.provide(SocketRunner.layer),
    Layer.provide([layerSocketServer, RunnerHealth.layerNoop]),
  );
  const address = RunnerAddress.make('127.0.0.1', await freePort());
  await runtimeOf(runner, url, Option.some(address)).runPromise(Effect.void);
}

export const calls = (count) =>
  withDatabase(import.meta.url, async (url, startHolder) => {
    await startHolder();
    const runtime = runtimeOf(SocketRunner.layerClientOnly, url, Option.none());
    const clientOf = await runtime.runPromise(Echoer.client);
    const echo = (key, n) => runtime.runPromise(clientOf(key).Echo({ n }));
    return timeEchoes(count, echo).finally(() => runtime.dispose());
  });
