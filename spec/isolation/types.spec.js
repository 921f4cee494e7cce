import { join } from 'node:path';
import { expect } from 'chai';
import { compile } from '../package/compile.js';

describe('the types of thread, fork and command', () => {
  it('follow the type of the module', () => {
    const file = join(import.meta.dirname, 'fixtures/usage.ts');
    const { faultsIn } = compile({ folder: join(import.meta.dirname, '../..') }, [file], {});
    expect(faultsIn((path) => path === file)).to.equal('');
  });
});
