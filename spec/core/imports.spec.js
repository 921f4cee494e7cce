import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';

const root = join(import.meta.dirname, '../../lib');

describe('the imports of lib, types included', () => {
  /** For each file, all that it leads to. */
  let reach;
  before(() => {
    const files = readdirSync(root, { recursive: true }).filter((file) => file.endsWith('.ts'));
    const importsOf = (file) =>
      Array.from(readFileSync(join(root, file), 'utf8').matchAll(/from '(\.[^']*)\.js'/g), ([, path]) =>
        join(dirname(file), `${path}.ts`),
      ).filter((path) => files.includes(path));
    reach = new Map(files.map((file) => [file, new Set(importsOf(file))]));
    for (const reached of reach.values())
      for (const file of reached) reach.get(file).forEach((next) => reached.add(next));
  });
  const circleOf = (file) => [...reach.get(file)].filter((other) => reach.get(other).has(file));

  it('make no circle of more than three files in the reconciler', () => {
    const files = [...reach.keys()].filter((file) => file.startsWith('populator'));
    expect(reach.get(join('populator', 'populator.ts')).size).to.be.above(10);
    expect(files.map(circleOf).filter(({ length }) => length > 3)).to.deep.equal([]);
  });

  it('lead from errors, logging and validation to no child, message or name', () => {
    for (const file of ['errors.ts', 'log.ts', 'validation/rules.ts']) {
      const reached = [...reach.get(join('core', file))];
      expect(reached.filter((path) => /child|messaging|registry|agent/.test(path))).to.deep.equal([]);
    }
  });
});
