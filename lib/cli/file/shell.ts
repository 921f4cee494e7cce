// How `args` and signals reach a `command` string. It looks only at the outline of the shell code, and runs none of it.

/** An escape, a quoted text, or a comment. */
const OPAQUE = /\\[^]|'[^']*'|"(?:\\[^]|[^"\\])*"|(?<=^|[\s;&|()])#.*/g;
const PARAMETER = /\$\{?[@*1-9]/;

/** The shell code that hands its parameters on, or nothing if there is no telling where they belong. */
export function withParameters(line: string): string | undefined {
  const expanded = line.replace(OPAQUE, (part) => (part.startsWith('"') ? part.replace(/\\[^]/g, '') : '_'));
  if (PARAMETER.test(expanded)) return line;
  return endsInSimpleCommand(line) ? `${line} "$@"` : undefined;
}

/** The words that `exec` cannot run, as only the shell knows them. */
const BUILT_IN =
  /^(\.|:|!|alias|break|builtin|cd|command|continue|done|esac|eval|exec|exit|export|fi|read|return|set|shift|source|time|trap|ulimit|umask|unset|wait)$/;

/**
 * The shell code with `exec` before its last command, so that this takes the shell's place as the first process.
 * It is left as it is where the shell may have more to do.
 */
export function withExec(line: string): string {
  const outline = line
    .replace(OPAQUE, (part) => (part.startsWith('#') ? ' ' : '_').repeat(part.length))
    .replace(/\$\{[^{}]*\}|\$\([^()]*\)|[<>]&/g, (part) => '_'.repeat(part.length))
    .replace(/&&|\|\|/g, ';;');
  if (/[&|(){}`]|<<|\btrap\b/.test(outline)) return line;
  const [, before, program] = /^((?:[^]*[;\n])?\s*(?:\w+=\S*[ \t]+)*)([^\s;]+)[^;\n]*$/.exec(outline) ?? [];
  if (program === undefined || BUILT_IN.test(program) || /^\w+=/.test(program)) return line;
  return `${line.slice(0, before!.length)}exec ${line.slice(before!.length)}`;
}

function endsInSimpleCommand(line: string): boolean {
  let outline = line.replace(OPAQUE, (part) => (part.startsWith('#') ? ';' : '_')).replace(/[<>][&|]/g, '>');
  for (let before = ''; before !== outline;) {
    before = outline;
    outline = outline.replace(/\$\([^()]*\)|\$\(\([^()]*\)\)|`[^`]*`/g, '_');
  }
  const last = outline
    .split(/[;&|\n]/)
    .at(-1)!
    .trim();
  return !outline.includes('<<') && !/^$|^(done|fi|esac|\})($|[\s<>])|\)/.test(last);
}
