import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { expect } from 'chai';
import { afterTest } from '../../support/cleanup.js';

const FLAGS = [
  '--disable-gpu',
  '--disable-quic',
  '--no-first-run',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

const executablePath =
  process.env.CHROMIUM ||
  ['chromium', 'chromium-browser', 'google-chrome']
    .flatMap((name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name)))
    .find((path) => existsSync(path));

/** As `describe`, with one browser for the suite. `body` gets a function that opens a page. */
export function describeInBrowser(title, body) {
  if (executablePath === undefined) {
    const why = 'SKIPPED, as no chromium is on PATH. Install it, or set CHROMIUM to the path of one.';
    return describe.skip(`${title}: ${why}`, body);
  }
  describe(title, () => {
    let browser;
    before(async () => {
      const { chromium } = await import('playwright-core');
      browser = await chromium.launch({ executablePath, args: FLAGS });
    });
    after(() => browser?.close());
    body((url, options) => openPage(browser, url, options));
  });
}

async function openPage(browser, url, options) {
  const page = await browser.newPage(options);
  afterTest(() => page.close());
  const [faults, requests] = [[], []];
  page
    .on('pageerror', (error) => faults.push(error.message))
    .on('console', (message) => faults.push(message.text()))
    .on('request', (request) => requests.push(request.url()));
  await page.goto(url);
  const region = (name) => page.getByRole('region', { name, exact: true });
  /** Waits until a region has this text. */
  const shows = (name, hasText) =>
    region(name)
      .filter({ hasText })
      .waitFor()
      .catch(async () => expect.fail(`${name} never showed ${hasText}:\n${await page.innerText('body')}`));
  return { page, faults, requests, region, shows };
}
