// What `check` says of a file that is valid, but most likely not what was meant.
import type { Fault } from './location.js';
import { kindAt, type Place } from './place.js';
import type { Worker } from './workers.js';

const REFERENCE = /\$\{[A-Za-z_]\w*(:?-[^}]*)?\}|^\$[A-Z_][A-Z\d_]*($|[:/])|:\$[A-Z_]+$/;
/** Spaces that YAML takes for letters, and characters that cannot be seen at all. */
const ODD_SPACE = /[\u00a0\u2000-\u200b\u202f\u2060\u3000\ufeff]/;
const GAP = '[\\s\\u200b\\u2060]';
const STRUCTURE = new RegExp(
  `^(${GAP}|-)*([^\\s:]+\\s*(?=:))?|(?<=[:,[{])${GAP}+|(?<!${GAP})${GAP}+(?=[:,\\]}#]|$)`,
  'g',
);

export function warningsOf(worker: Worker, place: Place, inheritedPort: string | undefined): Fault[] {
  return [
    ...missingPaths(worker, place),
    ...fixedPort(worker),
    ...missingPort(worker, inheritedPort),
    ...neverEnds(worker),
  ];
}

/** That is no fault, as the file may be checked before a build, or on another machine. */
function missingPaths(worker: Worker, place: Place): Fault[] {
  return (['fork', 'thread', 'cwd'] as const).flatMap((key) => {
    const written = worker.definition[key];
    const kind = key === 'cwd' ? 'folder' : 'file';
    if (written === undefined || kindAt(place.resolve(written)) === kind) return [];
    return { line: worker.locationOf(key).line, text: `there is no ${kind} ${JSON.stringify(written)}.` };
  });
}

function fixedPort(worker: Worker): Fault[] {
  const { name, count, isCountByCores, definition } = worker;
  const { port, listen, env = {} } = definition;
  if ((count < 2 && !isCountByCores) || (port ?? listen) !== undefined || !('PORT' in env)) return [];
  const text = `all copies of ${name} get the same PORT, and only one can listen on it. Use \`listen\` to share it, or \`port\` to give each its own.`;
  return [{ line: worker.locationOf('count').line, text }];
}

const USES_PORT = /(?<!\\)\$(PORT\b|\{PORT\})/;

function missingPort({ name, definition, locationOf }: Worker, inherited: string | undefined): Fault[] {
  const { command = [], args = [], port, listen, env = {} } = definition;
  const literal = typeof command === 'string' ? args : [...command, ...args];
  // After `sh -c` it is shell code.
  const isCode = (index: number): boolean => /^-\w*c$/.test(String(literal[index - 1]));
  const uses = literal.flatMap((word, index) =>
    typeof word === 'string' && USES_PORT.test(word) ? index : [],
  );
  const { line } = locationOf(definition.command === undefined ? 'args' : 'command');
  if (uses.some((index) => !isCode(index)))
    return [{ line, text: `$PORT stays literal in a list. Only a \`command\` string is run by the shell.` }];
  const code = [typeof command === 'string' ? command : '', ...uses.map((index) => literal[index])].join(' ');
  if (!USES_PORT.test(code) || /\bPORT=/.test(code) || (port ?? listen ?? env.PORT ?? inherited)) return [];
  return [{ line, text: `$PORT is empty, as ${name} has no port. Set \`port\` or \`listen\`.` }];
}

function neverEnds({
  name,
  isSignificant,
  definition: { restart = 'permanent', backoff },
  locationOf,
}: Worker): Fault[] {
  const attempts = (typeof backoff === 'object' ? backoff.maxAttempts : undefined) ?? Infinity;
  if (!isSignificant || restart !== 'permanent' || attempts < Infinity) return [];
  const text = `${name} is significant, but never ends for good. Set \`restart\` to transient or temporary, or set backoff.maxAttempts.`;
  return [{ line: locationOf('significant').line, text }];
}

/** For a value that looks as if it took in another variable. It does not show the value. */
export function unexpanded(name: string, value: string, line: number): Fault[] {
  if (!REFERENCE.test(value)) return [];
  const cure =
    'Write the value itself, or set the variable in the `command` string, which the shell does expand.';
  return [{ line, text: `the $ in ${name} is not expanded, and stays literal. ${cure}` }];
}

/** The odd spaces that stand in the indentation, in a key, beside a colon, comma or bracket, or at the end of a line. Text from a web page often has them. */
export function oddSpaces(text: string, isProcfile: boolean): Fault[] {
  return text.split('\n').flatMap((whole, index) => {
    const outline = whole.replace(/"(\\.|[^"\\])*"|'[^']*'/g, '_').replace(/(^| )#.*/, '');
    // In a Procfile any space will do around the name, and none in the shell code.
    const places = isProcfile ? [outline.trim().replace(/\s*:\s*/, '')] : (outline.match(STRUCTURE) ?? []);
    const code = ODD_SPACE.exec(places.join(''))?.[0].charCodeAt(0);
    if (code === undefined) return [];
    const name = code === 0xa0 || code === 0x202f ? 'a no-break space' : 'an unusual or invisible space';
    const number = code.toString(16).toUpperCase().padStart(4, '0');
    return {
      line: index + 1,
      text: `this line has ${name} (U+${number}), which counts as a letter. Type an ordinary space.`,
    };
  });
}
