import { readFileSync } from 'node:fs';
import { expect } from 'chai';
import { parseScenarios, replay } from './replay.js';

const scenarios = parseScenarios(readFileSync(new URL('traces.jsonl', import.meta.url), 'utf8'));

describe('the scenarios recorded from OTP', () => {
  for (const [pace, slow] of [
    ['at once', false],
    ['slowly', true],
  ]) {
    it(`all play out the same with children that start and stop ${pace}`, async () => {
      expect(scenarios).to.have.length(400);
      for (const scenario of scenarios) await replay(scenario, { slow });
    });
  }
});
