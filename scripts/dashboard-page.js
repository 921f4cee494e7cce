// Builds the dashboard's page into two strings of the package, so that it needs no file and no dependency at run time.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { build } from 'rolldown';

const PAGE = 'lib/observe/dashboard/page';
const ID = '\0lib/observe/dashboard/built-page';

/** Supplies the module that built-page.d.ts declares. */
export const dashboardPage = {
  name: 'dashboard-page',
  resolveId: (id) => (id.endsWith('/built-page.js') ? ID : null),
  async load(id) {
    if (id !== ID) return null;
    const texts = { script: await bundleScript(), style: readFileSync(join(PAGE, 'style.css'), 'utf8') };
    const lines = Object.entries(texts).map(([name, text]) => {
      if (/<\/(script|style)|<!--/i.test(text)) throw new Error(`The page's ${name} cannot stand in HTML.`);
      // A browser turns CRLF into LF before it compares the hash with the policy's.
      return `export const ${name} = ${JSON.stringify(text.replaceAll('\r\n', '\n'))};`;
    });
    return { code: lines.join('\n'), map: { mappings: '' } };
  },
};

async function bundleScript() {
  const preact = dirname(createRequire(import.meta.url).resolve('preact/package.json'));
  const { output } = await build({
    input: join(PAGE, 'main.tsx'),
    tsconfig: join(PAGE, 'tsconfig.json'),
    platform: 'browser',
    write: false,
    output: {
      minify: true,
      postBanner: `/*! This script includes the package preact.\n${readFileSync(join(preact, 'LICENSE'), 'utf8')}*/`,
    },
  });
  return output[0].code;
}
