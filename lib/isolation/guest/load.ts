import { aBehaviour, type AnyBehaviour, candidatesIn, flawIn } from '../../core/child/behaviour.js';
import { invalid } from '../../core/validation/rules.js';
import { show } from '../../text/describe.js';
import { requireFirst } from './require-first.js';
import { registerTsx } from './tsx.js';

type Exports = Record<string, unknown>;

const failures = new Map<string, number>();

export async function loadModule(url: string): Promise<Exports> {
  // Node remembers a failed import, and a shared thread would go on refusing a module that has been mended.
  const attempt = failures.get(url) ?? 0;
  const fresh = attempt > 0 && url.startsWith('file:') ? `${url}#${attempt}` : url;
  try {
    await registerTsx();
    return (requireFirst(fresh) ?? (await import(fresh))) as Exports;
  } catch (error) {
    failures.set(url, attempt + 1);
    // Node does not say where the syntax error of an ES module is.
    if (error instanceof SyntaxError && !error.message.includes(url)) {
      error.message += ` (in ${url} or a module that it imports)`;
    }
    throw error;
  }
}

export function behaviourIn(module: Exports, url: string, name: string | undefined): AnyBehaviour {
  const main = module.default as Exports | undefined;
  const candidates =
    name === undefined
      ? candidatesIn(module)
      : [name === 'default' && main?.__esModule ? main.default : module[name], main?.[name]];
  const behaviour = candidates.find((candidate) => aBehaviour.test(candidate));
  if (behaviour !== undefined) return behaviour as AnyBehaviour;

  const flaw = flawIn(candidates);
  if (flaw !== undefined) throw invalid(url, flaw);
  const what = name === undefined ? 'no behaviour' : `no behaviour named ${show(name)}`;
  const exported =
    Object.keys(module)
      .filter((key) => key !== '__esModule')
      .join(', ') || 'nothing';
  throw invalid(url, `it exports ${what}, which is ${aBehaviour.allowed}. It exports ${exported}.`);
}
