import type { Pid } from '../child/pid.js';
import type { TransferList } from '../messaging/envelope.js';

/** How the children of a supervisor are reached by `[supervisor, key]`. Each may throw. */
export interface Keys {
  sendTo(key: string, message: unknown): boolean;
  callTo(
    key: string,
    message: unknown,
    timeout: number,
    signal: AbortSignal | undefined,
    transfer: TransferList | undefined,
  ): Promise<unknown>;
  whereis(key: string): Pid | undefined;
  /** Resolves to the key's child once that is running. */
  waitFor(key: string, timeout: number): Promise<Pid>;
}
