// What `check` says of a file that is valid, but most likely not what was meant.
import type { Fault } from './location.js';
import { kindAt, type Place } from './place.js';
import type { Worker } from './workers.js';

const REFERENCE = /\$\{[A-Za-z_]\w*(:?-[^}]*)?\}|^\$[A-Z_][A-Z\d_]*($|[:/])|:\$[A-Z_]+$/;
/** Spaces that YAML takes for letters, and characters that cannot be seen at all. */
const ODD_SPACE = /[\u00a0\u2000-\u200b\u202f\u2060\u3000\ufeff]/;

export function warningsOf(worker: Worker, place: Place): Fault[] {
  return [...missingPaths(worker, place), ...fixedPort(worker)];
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

/** For a value that looks as if it took in another variable. It does not show the value. */
export function unexpanded(name: string, value: string, line: number): Fault[] {
  if (!REFERENCE.test(value)) return [];
  const cure =
    'Write the value itself, or set the variable in the `command` string, which the shell does expand.';
  return [{ line, text: `the $ in ${name} is not expanded, and stays literal. ${cure}` }];
}

/** The odd spaces that stand in the indentation, in a key or just after one. Text from a web page often has them. */
export function oddSpaces(text: string): Fault[] {
  return text.split('\n').flatMap((whole, index) => {
    const outline = whole.replace(/"(\\.|[^"\\])*"|'[^']*'/g, '_').replace(/(^| )#.*/, '');
    const places = outline.match(/^[\s\u200b\u2060-]*([^\s:]+\s*(?=:))?|[:,][\s\u200b\u2060]+/g) ?? [];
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
