import { expect } from 'chai';
import sinon from 'sinon';
import { registered } from 'populator';
import { runCleanups } from './cleanup.js';
import { openRunFolder } from './once-per-run.js';

let removeRunFolder;
export const mochaGlobalSetup = () => void (removeRunFolder = openRunFolder());
export const mochaGlobalTeardown = () => removeRunFolder();

// Mocha itself fails the run on an unhandled rejection, and hangs if a test leaves a timer or handle behind.
export const mochaHooks = {
  async afterEach() {
    try {
      await runCleanups();
    } finally {
      sinon.restore();
    }
    expect(registered(), 'names left in the default registry').to.deep.equal([]);
  },
};
