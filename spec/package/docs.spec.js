import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { compile } from './compile.js';
import { blocksIn, jsdocExamples, surroundings } from './examples.js';
import { checkout, manifest, UserProject } from './user-project.js';

const docs = readdirSync(join(checkout, 'docs'), { recursive: true }).map((name) => `docs/${name}`);
const pages = [...readdirSync(checkout), ...docs].filter((page) => page.endsWith('.md'));
const entries = Object.keys(manifest.exports)
  .filter((path) => manifest.exports[path].import?.types)
  .map((path) => manifest.name + path.slice(1));
const exported = await Promise.all(entries.map(async (entry) => [entry, Object.keys(await import(entry))]));
const examples = [
  ...pages.flatMap(blocksIn).filter(({ language }) => /^(ts|typescript)$/.test(language)),
  ...jsdocExamples(Object.fromEntries(exported)),
];

describe('the links of the README and docs', () => {
  const textOf = (path) => readFileSync(path, 'utf8').replace(/^```[^]*?^```/gm, '');
  const anchorsOf = (path) =>
    [...textOf(path).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
      title
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );

  it('lead to files and headings that exist', () => {
    const broken = pages.flatMap((page) => {
      const from = join(checkout, page);
      const links = [...textOf(from).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)];
      return links.flatMap(([link, file, anchor]) => {
        const path = file === '' ? from : join(dirname(from), file);
        return existsSync(path) && (anchor === '' || anchorsOf(path).includes(anchor))
          ? []
          : `${page}: ${link}`;
      });
    });
    expect(broken).to.eql([]);
  });
});

describe('the TypeScript examples of the README, the docs and the JSDoc', () => {
  const project = new UserProject([
    '@nestjs/common',
    '@nestjs/core',
    '@types/node',
    '@types/pg',
    '@types/ws',
    'bullmq',
    'fastify',
    'ioredis',
    'pg',
    'pino',
  ]);
  const fileOf = ({ page, line, name = `${line}/example.ts`, path = `${page}/${name}` }, extension) =>
    path.replace(/ts$/, extension);
  let program, faultsIn;

  before('compile', () => {
    // Moved down, so that the line of an error is its line in the page.
    const files = examples.map((example) =>
      project.write(fileOf(example, 'ts'), '\n'.repeat(example.line) + example.code),
    );
    const shared = surroundings.map(({ name, code }) => project.write(`jsdoc/${name}`, code));
    ({ program, faultsIn } = compile(project, [...files, ...shared], {
      moduleDetection: 'force',
      verbatimModuleSyntax: true,
    }));
    expect(faultsIn((path) => shared.includes(path))).to.equal('');
    for (const file of shared) program.emit(program.getSourceFile(file));
  });
  after(() => (program = faultsIn = undefined));

  it('are found', () => {
    const folders = examples.filter(({ isRun }) => isRun).map(({ page }) => dirname(page));
    expect(folders).to.include.members(['docs', 'lib/supervisor']);
  });

  for (const example of examples) {
    it(`${example.page}:${example.line} compiles${example.isRun ? ' and runs' : ''}`, async () => {
      const file = join(project.folder, fileOf(example, 'ts'));
      expect(faultsIn((path) => path === file)).to.equal('');
      if (!example.isRun) return;
      program.emit(program.getSourceFile(file));
      const output = await project.run(join(project.folder, fileOf(example, 'js')));
      if (example.output !== undefined) expect(output).to.equal(example.output);
    });
  }
});
