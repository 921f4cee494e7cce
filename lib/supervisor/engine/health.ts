import type { HealthOptions } from '../../core/child/child-options.js';
import { crashed } from '../../core/child/exit.js';
import type { Life } from '../../core/child/life.js';
import { PopulatorError } from '../../core/errors.js';
import { Timer } from '../../core/time/clock.js';
import { messageOf } from '../../text/describe.js';

/** Checks a life for as long as it runs, and crashes it after too many failures in a row. */
export function watchHealth(
  life: Life,
  { check, interval, timeout, failures }: Required<HealthOptions>,
): void {
  let failedInARow = 0;
  let timer: Timer;
  life.onExit(() => timer.cancel());
  rest();

  function rest(): void {
    timer = new Timer(interval, probe).unref();
  }

  function probe(): void {
    if (!life.isOpen) return;
    new Promise((resolve, reject) => {
      const expire = (): void => reject(new PopulatorError('TIMEOUT', `it took more than ${timeout} ms`));
      timer = new Timer(timeout, expire).unref();
      Promise.resolve(check(life.pid)).then(resolve, reject);
    }).then(
      (result) => judge(result !== false, 'it gave false'),
      (error) => judge(false, error),
    );
  }

  function judge(isWell: boolean, cause: unknown): void {
    timer.cancel();
    if (!life.isOpen) return;
    failedInARow = isWell ? 0 : failedInARow + 1;
    if (failedInARow < failures) return rest();
    const message = `Its health check failed ${failedInARow} times in a row. Last: ${messageOf(cause)}`;
    life.end(crashed(new PopulatorError('UNHEALTHY', message, { id: life.owner.id, cause })));
  }
}
