import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { compile } from './compile.js';
import { blocksIn } from './examples.js';
import { checkout, UserProject } from './user-project.js';

const docs = readdirSync(join(checkout, 'docs'), { recursive: true }).map((name) => `docs/${name}`);
const pages = [...readdirSync(checkout), ...docs].filter((page) => page.endsWith('.md'));
const examples = pages.flatMap(blocksIn).filter(({ language }) => /^(ts|typescript)$/.test(language));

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

describe('the TypeScript examples of the README and docs', () => {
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
  const fileOf = ({ page, line, name = `${line}/example.ts` }, extension) =>
    `${page}/${name.replace(/ts$/, extension)}`;
  let program, faultsIn;

  before('compile', () => {
    // Moved down, so that the line of an error is its line in the page.
    const files = examples.map((example) =>
      project.write(fileOf(example, 'ts'), '\n'.repeat(example.line) + example.code),
    );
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
      const output = await project.run(join(project.folder, fileOf(example, 'js')));
      if (example.output !== undefined) expect(output).to.equal(example.output);
    });
  }
});
