// The id of one lease. The tables have no column for its length, which other hosts need in order to time it, so the
// id carries that: it is a UUID of version 8 that ends in the milliseconds. Release 0.1 makes plain ones of version 4.
import { randomUUID } from 'node:crypto';

const VERSION_AT = 14;
const DIGITS = 8;

export function newSession(lease: number): string {
  const random = randomUUID();
  const length = Math.ceil(lease).toString(16).padStart(DIGITS, '0');
  return `${random.slice(0, VERSION_AT)}8${random.slice(VERSION_AT + 1, -DIGITS)}${length}`;
}

/** Whether its host runs release 0.1, which tells neither the length of its lease nor what it lists. */
export function isLegacy(session: string): boolean {
  return session[VERSION_AT] !== '8';
}

export function leaseOf(session: string): number {
  return parseInt(session.slice(-DIGITS), 16);
}
