// The code blocks of the README and the docs.
import { readFileSync } from 'node:fs';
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
