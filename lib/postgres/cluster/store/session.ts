// The id of one lease. The tables have no column for its length, which other hosts need in order to time it, so the
// id carries that: it is a UUID of version 8 that ends in the milliseconds. If its variant is c, it begins with those
// of the host's `joinDelay`. Release 0.1 makes plain ones of version 4.
import { randomUUID } from 'node:crypto';

const VERSION_AT = 14;
const VARIANT_AT = 19;
const DIGITS = 8;

const hex = (ms: number): string => Math.ceil(ms).toString(16).padStart(DIGITS, '0');

export function newSession(lease: number, joinDelay: number): string {
  const [first, second, third, fourth, last] = randomUUID().split('-') as [
    string,
    string,
    string,
    string,
    string,
  ];
  const [head, variant] = joinDelay > 0 ? [hex(joinDelay), `c${fourth.slice(1)}`] : [first, fourth];
  return [head, second, `8${third.slice(1)}`, variant, last.slice(0, -DIGITS) + hex(lease)].join('-');
}

export function joinDelayOf(session: string): number {
  return session[VARIANT_AT] === 'c' ? parseInt(session.slice(0, DIGITS), 16) : 0;
}

/** Whether its host runs release 0.1, which tells neither the length of its lease nor what it lists. */
export function isLegacy(session: string): boolean {
  return session[VERSION_AT] !== '8';
}

export function leaseOf(session: string): number {
  return parseInt(session.slice(-DIGITS), 16);
}
