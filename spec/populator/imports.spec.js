import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';

const root = join(import.meta.dirname, '../../lib/populator');

describe('the files of the reconciler', () => {
  it('import each other in no circle of more than three, types included', () => {
    const files = readdirSync(root, { recursive: true }).filter((file) => file.endsWith('.ts'));
    const importsOf = (file) =>
      Array.from(readFileSync(join(root, file), 'utf8').matchAll(/from '(\.[^']*)\.js'/g), ([, path]) =>
        join(dirname(file), `${path}.ts`),
      ).filter((path) => files.includes(path));
    const reach = new Map(files.map((file) => [file, new Set(importsOf(file))]));
    for (const reached of reach.values())
      for (const file of reached) reach.get(file).forEach((next) => reached.add(next));
    const circles = files.map((file) => [...reach.get(file)].filter((other) => reach.get(other).has(file)));
    expect(reach.get('populator.ts').size).to.be.above(10);
    expect(circles.filter(({ length }) => length > 3)).to.deep.equal([]);
  });
});
