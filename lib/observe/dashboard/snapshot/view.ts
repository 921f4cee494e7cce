import { isRecord } from '../../../core/validation/rules.js';
import { LONGEST_SEARCH, MOST_CHOICES, type Paged, type View } from '../protocol.js';

/** Gives nothing for a text that the page would not have sent. */
export function parseView(json: string): View | undefined {
  let view: unknown;
  try {
    view = JSON.parse(json);
  } catch {
    return undefined;
  }
  if (!isRecord(view)) return undefined;
  const { search = '', selected, open = [], pages = [] } = view;
  const isSound =
    typeof search === 'string' &&
    search.length <= LONGEST_SEARCH &&
    (selected === undefined || typeof selected === 'string') &&
    areChoices(open, (value) => typeof value === 'boolean') &&
    areChoices(pages, (value) => Number.isInteger(value) && (value as number) >= 0);
  return isSound ? ({ search: search.trim().toLowerCase(), selected, open, pages } as View) : undefined;
}

function areChoices(list: unknown, isValue: (value: unknown) => boolean): boolean {
  const isChoice = (pair: unknown): boolean =>
    Array.isArray(pair) && typeof pair[0] === 'string' && isValue(pair[1]);
  return Array.isArray(list) && list.length <= MOST_CHOICES && list.every(isChoice);
}

export function matches({ search }: View, name: string | undefined): boolean {
  return search === '' || (name?.toLowerCase().includes(search) ?? false);
}

export function choiceFor<Value>(
  choices: readonly (readonly [string, Value])[],
  key: string,
): Value | undefined {
  return choices.find(([chosen]) => chosen === key)?.[1];
}

/** The page that the view asks for, or the last one, of `lists` as if they were one. */
export function pageOf<Item>(view: View, key: string, size: number, ...lists: Item[][]): Paged<Item> {
  const total = lists.reduce((sum, list) => sum + list.length, 0);
  const page = Math.min(choiceFor(view.pages, key) ?? 0, Math.max(0, Math.ceil(total / size) - 1));
  const items: Item[] = [];
  let skip = page * size;
  for (const list of lists) {
    items.push(...list.slice(skip, skip + size - items.length));
    skip = Math.max(0, skip - list.length);
  }
  return { items, paging: { key, page, size, total } };
}
