import { now } from '../../core/time/clock.js';

/** A time of the monotonic clock as the page needs it: in milliseconds since 1970. */
export function wallTime(time: number): number;
export function wallTime(time: number | undefined): number | undefined;
export function wallTime(time: number | undefined): number | undefined {
  return time === undefined ? undefined : Math.round(Date.now() - now() + time);
}
