// The code blocks of the README and the docs, and the examples in the JSDoc.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ts } from '../support/typescript.cjs';
import { checkout } from './user-project.js';

const FENCED = /^(?<indent> *)(?<fence>`{3,})(?<info>.*)\n(?<code>[^]*?)^ *\k<fence> *$/gm;

/** A block whose first line is a comment with a file's name has that `name`. A text block right after it is its `output`. */
export function blocksIn(page) {
  const text = readFileSync(join(checkout, page), 'utf8').replaceAll('\r\n', '\n');
  const matches = [...text.matchAll(FENCED)];
  return matches.map(({ 0: whole, groups: { indent, info, code }, index }, n) => {
    const next = matches[n + 1];
    const hasOutput = next?.groups.info === 'text' && next.index === index + whole.length + 2;
    return {
      page,
      line: text.slice(0, index).split('\n').length,
      language: info.trim().split(' ')[0],
      isRun: !info.includes('no-run'),
      name: /^(?:\/\/|#) ([\w.-]+\.\w+)\n/.exec(code)?.[1],
      code: code.replace(new RegExp(`^${indent}`, 'gm'), ''),
      output: hasOutput ? next.groups.code : undefined,
    };
  });
}

/** Saves the page's named blocks in a folder of the project, those in TypeScript as JavaScript. */
export function writeModules(project, page, folder) {
  for (const { name, language, code } of blocksIn(page).filter((block) => block.name)) {
    const source = language === 'ts' ? ts.transpile(code, { module: 'esnext', target: 'esnext' }) : code;
    project.write(join(folder, name.replace(/\.ts$/, '.js')), source);
  }
}

const JSDOC_EXAMPLE = /@example\n(?<code>[^]*?)^ *\*(\/| @)/gm;
/** Those that need a database or a process with `listen`, take a fixed port, or never return, are only compiled. */
const CANNOT_RUN = /\b(db|main|connectTo|listen)\b/;

export const surroundings = ['surroundings.ts', 'resize.ts'].map((name) => ({
  name,
  code: readFileSync(join(import.meta.dirname, 'jsdoc', name), 'utf8'),
}));

/** An example is a fragment. It gets the imports for those of the package's and the surroundings' names that it uses. */
export function jsdocExamples(valuesByEntry) {
  const declared = /^export (?:const (\w+)|(type \w+)|\{ (.*) \})/gm;
  const sources = {
    ...valuesByEntry,
    populator: [...valuesByEntry.populator, 'type Behaviour', 'type Self'],
    './surroundings.js': [...surroundings[0].code.matchAll(declared)].flatMap(([, ...names]) =>
      names.find(Boolean).split(', '),
    ),
  };
  const importsFor = (code) =>
    Object.entries(sources).flatMap(([from, names]) => {
      const used = names.filter((name) => new RegExp(`\\b${name.replace('type ', '')}\\b`).test(code));
      return used.length > 0 ? `import { ${used} } from '${from}';` : [];
    });

  const files = readdirSync(join(checkout, 'lib'), { recursive: true }).filter((name) =>
    name.endsWith('.ts'),
  );
  return files.flatMap((file) => {
    const text = readFileSync(join(checkout, 'lib', file), 'utf8').replaceAll('\r\n', '\n');
    return [...text.matchAll(JSDOC_EXAMPLE)].map(({ groups, index }) => {
      const [line, code] = [text.slice(0, index).split('\n').length, groups.code.replace(/^ *\* ?/gm, '')];
      return {
        page: `lib/${file}`,
        line,
        isRun: !CANNOT_RUN.test(code),
        path: `jsdoc/${file.replace(/\W/g, '-')}-${line}.ts`,
        code: `${importsFor(code).join(' ')} await (async () => { ${code} })(); process.exit();`,
      };
    });
  });
}
