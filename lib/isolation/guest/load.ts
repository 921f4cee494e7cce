import { aBehaviour, type AnyBehaviour } from '../../process/behaviour.js';
import { show } from '../../process/errors.js';
import { invalid } from '../../process/options.js';
import { registerTsxFor } from './tsx.js';

type Exports = Record<string, unknown>;

const failures = new Map<string, number>();

export async function loadModule(url: string): Promise<Exports> {
  // Node remembers a failed import, and a shared thread would go on refusing a module that has been mended.
  const attempt = failures.get(url) ?? 0;
  const fresh = attempt > 0 && url.startsWith('file:') ? `${url}#${attempt}` : url;
  try {
    await registerTsxFor(url);
    return (await import(fresh)) as Exports;
  } catch (error) {
    failures.set(url, attempt + 1);
    throw error;
  }
}

export function behaviourIn(module: Exports, url: string, name: string | undefined): AnyBehaviour {
  // The exports of a CommonJS module are its default export, and Node may have spotted only some by name.
  const main = module.default as Exports | undefined;
  const candidates =
    name === undefined
      ? [typeof main === 'object' && main, module, main, main?.default]
      : [name === 'default' && main?.__esModule ? main.default : module[name], main?.[name]];
  const behaviour = candidates.find((candidate) => aBehaviour.test(candidate));
  if (behaviour !== undefined) return behaviour as AnyBehaviour;

  const what = name === undefined ? 'no behaviour' : `no behaviour named ${show(name)}`;
  const exported = Object.keys(module).join(', ') || 'nothing';
  throw invalid(url, `it exports ${what}, which is ${aBehaviour.allowed}. It exports ${exported}.`);
}
