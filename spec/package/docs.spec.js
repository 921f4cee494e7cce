import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { compile } from './compile.js';
import { checkout, UserProject } from './user-project.js';

const FENCED = /^(?<indent> *)(?<fence>`{3,})(?<info>.*)\n(?<code>[^]*?)^ *\k<fence> *$/gm;

function examplesIn(page) {
  const text = readFileSync(join(checkout, page), 'utf8').replaceAll('\r\n', '\n');
  return [...text.matchAll(FENCED)]
    .filter(({ groups }) => /^\s*(ts|typescript)\b/.test(groups.info))
    .map(({ groups: { indent, info, code }, index }) => {
      const line = text.slice(0, index).split('\n').length;
      // Moved down, so that the line of an error is its line in the page.
      const source = '\n'.repeat(line) + code.replace(new RegExp(`^${indent}`, 'gm'), '');
      return { page, line, source, isRun: !info.includes('no-run') };
    });
}

const docs = readdirSync(join(checkout, 'docs'), { recursive: true }).map((name) => `docs/${name}`);
const examples = [...readdirSync(checkout), ...docs]
  .filter((page) => page.endsWith('.md'))
  .flatMap(examplesIn);

describe('the TypeScript examples of the README and docs', () => {
  const project = new UserProject(['@types/node', '@types/pg', 'pg', 'pino']);
  const fileOf = ({ page, line }, extension) => `${page}/${line}/example.${extension}`;
  let program, faultsIn;

  before('compile', () => {
    const files = examples.map((example) => project.write(fileOf(example, 'ts'), example.source));
    ({ program, faultsIn } = compile(project, files, {
      moduleDetection: 'force',
      verbatimModuleSyntax: true,
    }));
  });
  after(() => (program = faultsIn = undefined));

  it('are found', () => {
    expect(examples.filter(({ isRun }) => isRun)).not.to.eql([]);
  });

  for (const example of examples) {
    it(`${example.page}:${example.line} compiles${example.isRun ? ' and runs' : ''}`, async () => {
      const file = join(project.folder, fileOf(example, 'ts'));
      expect(faultsIn((path) => path === file)).to.equal('');
      if (!example.isRun) return;
      program.emit(program.getSourceFile(file));
      await project.run(join(project.folder, fileOf(example, 'js')));
    });
  }
});
