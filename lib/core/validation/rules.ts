import { show } from '../../text/describe.js';
import { nearest } from '../../text/did-you-mean.js';
import { PopulatorError } from '../errors.js';
import { otherCopyHint } from './package-copy.js';

/** What one option may be. */
export interface Rule {
  /** Completes "must be ...". */
  readonly allowed: string;
  readonly required?: boolean;
  test(value: unknown): boolean;
}

export type Rules = Readonly<Record<string, Rule>>;

export const rule = (allowed: string, test: Rule['test']): Rule => ({ allowed, test });
export const required = (base: Rule): Rule => ({ ...base, required: true });

export const oneOf = (...choices: unknown[]): Rule =>
  rule(choices.map(show).join(' or '), (value) => choices.includes(value));

export const either = (first: Rule, second: Rule): Rule =>
  rule(`${first.allowed}, or ${second.allowed}`, (value) => first.test(value) || second.test(value));

export const countFrom = (least: number): Rule =>
  rule(
    `a whole number from ${least} up, or Infinity`,
    (value) => value === Infinity || (Number.isInteger(value) && (value as number) >= least),
  );

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

export const anything = rule('anything', () => true);
export const aBoolean = oneOf(true, false);
export const aFunction = rule('a function', (value) => typeof value === 'function');
export const anArray = rule('an array', Array.isArray);
export const anObject = rule('an object', isRecord);
export const aName = rule('a non-empty string', (value) => typeof value === 'string' && value !== '');
export const aSignal = rule('an AbortSignal', (value) => value instanceof AbortSignal);
export const aTime = rule('milliseconds, 0 or more', (value) => typeof value === 'number' && value >= 0);
export const aPeriod = rule('milliseconds, more than 0', (value) => typeof value === 'number' && value > 0);

export function invalid(where: string, problem: string): PopulatorError {
  return new PopulatorError('INVALID_OPTION', `${where}: ${problem}`);
}

/** Throws `INVALID_OPTION` unless `value`, called `what` by the user, follows the rule. */
export function checkValue(where: string, what: string, value: unknown, expected: Rule): void {
  if (expected.test(value)) return;
  throw invalid(where, `${what} must be ${expected.allowed}, not ${show(value)}.${otherCopyHint(value)}`);
}

/** Throws `INVALID_OPTION` for an unknown key or a bad value. A key set to `undefined` counts as left out. */
export function checkOptions(where: string, options: unknown, rules: Rules): void {
  checkValue(where, 'the options', options, anObject);
  const given = options as Record<string, unknown>;
  for (const key in given) {
    const value = given[key];
    if (!Object.hasOwn(rules, key)) throw unknownOption(where, key, value, Object.keys(rules));
    if (value !== undefined) checkValue(where, key, value, rules[key]!);
  }
}

/** As `checkOptions`, where some of the rules are `required`. */
export function checkSettings(where: string, settings: unknown, rules: Rules): void {
  checkOptions(where, settings, rules);
  for (const [key, { required, allowed }] of Object.entries(rules)) {
    if (required && (settings as Record<string, unknown>)[key] === undefined) {
      throw invalid(where, `${key} is required, and must be ${allowed}.`);
    }
  }
}

function unknownOption(where: string, key: string, value: unknown, known: string[]): PopulatorError {
  const guess = nearest(key, known);
  const hint = guess === undefined ? '' : ` Did you mean ${guess}?`;
  const problem = `unknown option ${show(key)} (set to ${show(value)}).`;
  return invalid(where, `${problem}${hint} The options are ${known.join(', ')}.`);
}
