import type { HealthOptions } from '../../core/child/child-options.js';
import { crashed } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { hasCode, PopulatorError } from '../../core/errors.js';
import { withPriority } from '../../core/messaging/priority.js';
import { Timer } from '../../core/time/clock.js';
import { messageOf } from '../../text/describe.js';

type Health = Required<HealthOptions>;

/** Checks a life for as long as it runs, and crashes it after too many failures in a row. */
export function watchHealth(life: Life, health: Health): void {
  let failedInARow = 0;
  let timer: Timer;
  life.onExit(() => timer.cancel());
  life.owner.scope.context.run(rest);

  function rest(): void {
    timer = new Timer(health.interval, () => void (life.isOpen && check())).unref();
  }

  async function check(): Promise<void> {
    const { calls = 0, handled = 0 } = life.queue ?? {};
    const fault = await checkHealth(life, health);
    if (!life.isOpen) return;
    const { queue } = life;
    // The check has most likely waited for a call, behind work that the child is getting through.
    const wasBusy = queue !== undefined && queue.calls > calls && queue.handled > handled && queue.size > 0;
    if (fault === undefined) failedInARow = 0;
    else if (!(wasBusy && hasCode(fault.cause, 'TIMEOUT'))) failedInARow++;
    if (failedInARow < health.failures) rest();
    else crashUnhealthy(life, failedInARow, fault!.cause);
  }
}

/** Makes one check. Resolves to what is wrong, or to nothing if the life is well or has exited. */
export function checkHealth(life: Life, { check, timeout }: Health): Promise<{ cause: unknown } | undefined> {
  return new Promise((resolve) => {
    const settle = (fault?: { cause: unknown }): void => {
      timer.cancel();
      unhook();
      resolve(fault);
    };
    const expire = (): void =>
      settle({ cause: new PopulatorError('TIMEOUT', `it took more than ${timeout} ms`) });
    const timer = new Timer(timeout, expire).unref();
    const unhook = life.onExit(settle);
    const ask = (): unknown => life.asOwnCode(() => withPriority(life, () => check(life.pid)));
    new Promise((answer) => answer(life.owner.scope.context.run(ask))).then(
      (result) => settle(result === false ? { cause: 'it gave false' } : undefined),
      (cause: unknown) => settle({ cause }),
    );
  });
}

export function crashUnhealthy(life: Life, failedInARow: number, cause: unknown): void {
  const message = `Its health check failed ${failedInARow} times in a row. Last: ${messageOf(cause)}`;
  life.end(crashed(new PopulatorError('UNHEALTHY', message, { id: life.owner.id, cause })));
}
