import { readdirSync, readFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect } from 'chai';
import { ts } from '../support/typescript.cjs';
import { compile } from './compile.js';
import { manifest, UserProject } from './user-project.js';

const fixtures = join(import.meta.dirname, 'fixtures');
const entryPoints = Object.keys(manifest.exports)
  .filter((path) => manifest.exports[path].import?.types)
  .map((path) => manifest.name + path.slice(1));

describe('the published types', () => {
  const project = new UserProject(['@types/node']);
  const isPublished = (path) => path.startsWith(project.installed);
  const importingAll = (name) =>
    project.write(
      name,
      entryPoints.map((entry, index) => `export * as entry${index} from '${entry}';`).join('\n'),
    );
  let program, faultsIn;

  before('compile', () => {
    const files = readdirSync(fixtures).map((name) =>
      project.write(name, readFileSync(join(fixtures, name))),
    );
    ({ program, faultsIn } = compile(project, [importingAll('all.ts'), importingAll('all.cts'), ...files]));
  });
  after(() => (program = faultsIn = undefined));

  it('compile for a strict project with skipLibCheck off, from ES modules and from CommonJS', () => {
    expect(faultsIn((path) => isPublished(path) || basename(path).startsWith('all.'))).to.equal('');
  });

  it('compile for a bundler, and with the checks that strict leaves out', () => {
    const settings = { module: 'preserve', exactOptionalPropertyTypes: true, noUncheckedIndexedAccess: true };
    const files = [importingAll('all.ts'), join(project.folder, 'opening.ts')];
    expect(
      compile(project, files, settings).faultsIn((path) => isPublished(path) || files.includes(path)),
    ).to.equal('');
  });

  it('hold no any, and lend none from another package', () => {
    const found = [];
    const search = (node, source) => {
      const isLoose =
        node.kind === ts.SyntaxKind.AnyKeyword ||
        (ts.isTypeReferenceNode(node) && node.getText(source) === 'Function');
      const from =
        node.moduleSpecifier?.text ?? (ts.isImportTypeNode(node) ? node.argument.literal.text : '.');
      const { line } = source.getLineAndCharacterOfPosition(node.end);
      if (isLoose || !/^(\.|node:)/.test(from)) found.push(`${source.fileName}:${line + 1}`);
      ts.forEachChild(node, (child) => search(child, source));
    };
    const sources = program.getSourceFiles().filter(({ fileName }) => isPublished(fileName));
    for (const source of sources) search(source, source);
    expect(sources).to.have.length.above(entryPoints.length);
    expect(found).to.eql([]);
  });

  for (const name of readdirSync(fixtures)) {
    it(`infer and refuse as fixtures/${name} says`, () => {
      expect(faultsIn((path) => path === join(project.folder, name))).to.equal('');
    });
  }
});
