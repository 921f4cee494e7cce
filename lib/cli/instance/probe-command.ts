// The commands of `health` and `ready`. Each runs as a child of its own, so that nothing of it is left behind.
import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { pipeline } from 'node:stream';
import { command, type CommandOptions, connectTo, DynamicSupervisor, type Pid } from '../../index.js';
import { messageOf } from '../../text/describe.js';

/** Asks one copy, and rejects if it is not well. */
export type Probe = (pid: Pid, signal: AbortSignal) => Promise<void>;

let supervisor: Promise<DynamicSupervisor> | undefined;

/** `options` are the copy's own. */
export function commandProbe(
  [program, ...args]: string[],
  { cwd, env, listen }: Pick<CommandOptions, 'cwd' | 'env' | 'listen'>,
): Probe {
  return async (pid, signal) => {
    const relay = listen === undefined ? undefined : await relayTo(pid, signal);
    try {
      const spec = command(program!, args, {
        cwd,
        env: { ...env, ...(relay && { PORT: (relay.address() as AddressInfo).port }) },
        restart: 'temporary',
        shutdown: 0,
        // Its last lines of stderr come with its error only if they are read.
        stdio: () => {},
      });
      await runToEnd(spec, signal);
    } finally {
      relay?.close();
    }
  };
}

async function runToEnd(spec: ReturnType<typeof command>, signal: AbortSignal): Promise<void> {
  supervisor ??= DynamicSupervisor.start({ logger: false });
  const probe = (await (
    await supervisor
  )
    .startChild(spec)
    .catch((error: Error) => Promise.reject(error.cause ?? error)))!;
  const kill = (): void => void probe.kill();
  if (signal.aborted) kill();
  signal.addEventListener('abort', kill);
  const { reason, error } = await probe.exited;
  signal.removeEventListener('abort', kill);
  if (reason === 'normal') return;
  throw new Error(
    error === undefined
      ? 'Its command took too long.'
      : messageOf(error).replace(/^The process/, 'Its command'),
  );
}

/** A port that leads to one copy alone, where the port of `listen` leads to any. */
async function relayTo(pid: Pid, signal: AbortSignal): Promise<Server> {
  const relay = createServer({ allowHalfOpen: true }, (client) => {
    client.on('error', () => {});
    connectTo(pid, { signal }).then(
      (copy) => pipeline(client, copy, client, () => {}),
      () => client.destroy(),
    );
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  return relay;
}
