// Files of NAME=value lines. Node's own parser reads them differently in each version, and skips what it cannot
// read without a word.
import type { Fault, Notes } from './location.js';
import { unexpanded } from './warnings.js';

/** Its notes never quote the file, which holds secrets. */
export interface EnvFile extends Notes {
  readonly variables: ReadonlyMap<string, string>;
}

interface Value {
  readonly value: string;
  /** As it stands in the file. */
  readonly written: string;
}

const SKIPPED = /^\s*(#.*)?$/;
const ASSIGNMENT = /^\s*(?:export\s+)?([\p{L}\p{N}_.-]+)\s*=(.*)$/su;
const QUOTED = /^(?:"((?:\\[^]|[^"\\])*)"|'([^']*)'|`([^`]*)`)(?=[^\S\n]*(?:[#\n\u2028\u2029]|$))/;
/** For dotenv a quote after a backslash may end the value or not, whichever fits. */
const QUOTED_FOR_DOTENV = /^(["'`])(?:(?!\1)[^]|(?<=\\)\1)*\1(?=[^\S\n]*(?:[#\n\u2028\u2029]|$))/;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', '"': '"', '\\': '\\' };

export function parseEnv(text: string): EnvFile {
  const variables = new Map<string, string>();
  const [faults, warnings]: [Fault[], Fault[]] = [[], []];
  const lines = text.split('\n');
  for (let index = 0; index < lines.length; index++) {
    const line = index + 1;
    if (SKIPPED.test(lines[index]!)) continue;
    const [, name, rest = ''] = ASSIGNMENT.exec(lines[index]!) ?? [];
    if (name === undefined) {
      faults.push({ line, text: 'expected NAME=value. A value of several lines needs quotes.' });
      continue;
    }
    const isQuoted = /^\s*["'`]/.test(rest);
    const onward = isQuoted ? [rest.trimStart(), ...lines.slice(line)].join('\n') : rest;
    const theirs = asDotenvReads(onward);
    const own = isQuoted ? inQuotes(onward) : { value: rest.replace(/\s#.*/s, '').trim(), written: rest };
    if (own === undefined && !theirs.written.includes('\n') && !/(["'`]).*\1/.test(rest)) {
      faults.push({ line, text: 'the quotes of this value are not closed.' });
      // What follows would be read as the wrong lines.
      break;
    }
    const { value, written } = own ?? theirs;
    variables.set(name, value);
    index += written.split('\n').length - 1;
    warnings.push(...unexpanded(name, value, line));
    if (value !== theirs.value) warnings.push({ line, text: describeDifference(name, isQuoted) });
    else if (own === undefined && /\S#/.test(rest.slice(written.length - 1)))
      warnings.push({ line, text: describeCut(name) });
  }
  return { variables, faults, warnings };
}

function inQuotes(text: string): Value | undefined {
  const [written, double, single, backticked] = QUOTED.exec(text) ?? [];
  const value =
    double?.replace(/\\([nr"\\])/g, (_, letter: string) => ESCAPES[letter]!) ?? single ?? backticked;
  return value === undefined ? undefined : { value, written: written! };
}

function asDotenvReads(text: string): Value {
  const written = (QUOTED_FOR_DOTENV.exec(text) ?? /^[^#\n]*/.exec(text)!)[0];
  const trimmed = written.trim();
  const value = trimmed.replace(/^(["'`])([^]*)\1$/, '$2');
  const hasEscapes = trimmed.startsWith('"');
  return {
    value: hasEscapes ? value.replace(/\\([nr])/g, (_, letter: string) => ESCAPES[letter]!) : value,
    written,
  };
}

function describeDifference(name: string, isQuoted: boolean): string {
  return isQuoted
    ? `dotenv would read ${name} otherwise: it keeps the backslash of \\" and \\\\, which is dropped here. In single quotes both read it alike.`
    : `dotenv would read ${name} otherwise: it ends the value at the #, which is part of it here. In quotes both read it alike.`;
}

function describeCut(name: string): string {
  return `the value of ${name} ends at the #, as it does for dotenv. To keep all of it, put it in another kind of quotes.`;
}
