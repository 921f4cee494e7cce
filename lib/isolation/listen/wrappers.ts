// What it takes for the preload and the socket to get through a command line. The parent process applies this to
// its child, and the preload to each child of a wrapper such as npm. `words` begin with the program.

/** An escape or a quoted text, or else the start of an assignment. */
const ASSIGNMENT = /\\[^]|'[^']*'|"(?:\\[^]|[^"\\])*"|(?<=^|[\s;&|(])(NODE_OPTIONS=)/g;

/** Node closes the descriptors up to the first gap after 15 when it starts a child, and leaves those beyond. */
const INHERITED_DESCRIPTOR = 40;

/** The same words, with `option` at the front of each value that shell code or `env` gives to NODE_OPTIONS. */
export function keepingOption(words: readonly string[], option: string): string[] {
  const quoted = `'${option.replaceAll("'", "'\\''")} '`;
  return words.map((word, index) => {
    if (!word.includes('NODE_OPTIONS=')) return word;
    const follows = (program: RegExp): boolean => words.slice(0, index).some((each) => program.test(each));
    if (/^-\w*c$/.test(words[index - 1] ?? '') && follows(/(^|\/)\w*sh$/))
      return word.replace(ASSIGNMENT, (part, assignment) => (assignment ? part + quoted : part));
    return follows(/(^|\/)env$/) ? word.replace(/^NODE_OPTIONS=/, (part) => `${part}${option} `) : word;
  });
}

/**
 * Where the socket should be, if `free` is the first descriptor not in use. `node --watch` and `node --run` load
 * no preload that could pass it on.
 */
export function descriptorFor(words: readonly string[], free: number): number {
  return /\bnode\b.*\s--(watch|run\b)/s.test(words.join(' ')) ? Math.max(free, INHERITED_DESCRIPTOR) : free;
}
