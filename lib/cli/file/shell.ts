// How `args` reach a `command` string. It looks only at the outline of the shell code, and runs none of it.

/** An escape, a quoted text, or a comment. */
const OPAQUE = /\\[^]|'[^']*'|"(?:\\[^]|[^"\\])*"|(?<=^|[\s;&|()])#.*/g;
const PARAMETER = /\$\{?[@*1-9]/;

/** The shell code that hands its parameters on, or nothing if there is no telling where they belong. */
export function withParameters(line: string): string | undefined {
  const expanded = line.replace(OPAQUE, (part) => (part.startsWith('"') ? part.replace(/\\[^]/g, '') : '_'));
  if (PARAMETER.test(expanded)) return line;
  return endsInSimpleCommand(line) ? `${line} "$@"` : undefined;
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
