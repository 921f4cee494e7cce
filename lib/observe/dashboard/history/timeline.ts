import type { TimelineItem } from '../protocol.js';

type Kind = TimelineItem['kind'];

/** How many of each kind are shown. Each kind is kept apart, so that none pushes out another. */
const SHOWN: Record<Kind, number> = { crash: 30, restart: 10, pass: 12, failedPass: 6, gap: 2 };
/** More are kept, for the search. */
const KEPT_FOR_EACH_SHOWN = 10;

/** The latest events. One that comes again is counted, and moves to the top. */
export class Timeline {
  /** Oldest first, by what they say. Each has its place in the order of all kinds. */
  readonly #byKind = new Map<Kind, Map<string, { item: TimelineItem; place: number }>>();
  #places = 0;

  add(event: Omit<TimelineItem, 'serial' | 'count' | 'since'>): void {
    const { kind, key, label, text, names, time } = event;
    const items = this.#byKind.get(kind) ?? new Map<string, { item: TimelineItem; place: number }>();
    this.#byKind.set(kind, items);
    const saying = JSON.stringify([key, label, text, names]);
    const place = ++this.#places;
    const { serial = place, count = 0, since = time } = items.get(saying)?.item ?? {};
    items.delete(saying);
    items.set(saying, { item: { ...event, serial, count: count + 1, since }, place });
    if (items.size > SHOWN[kind] * KEPT_FOR_EACH_SHOWN) items.delete(items.keys().next().value!);
  }

  /** The latest first. */
  latest(isWanted: (item: TimelineItem) => boolean): TimelineItem[] {
    return [...this.#byKind]
      .flatMap(([kind, items]) =>
        [...items.values()].filter(({ item }) => isWanted(item)).slice(-SHOWN[kind]),
      )
      .sort((a, b) => b.place - a.place)
      .map(({ item }) => item);
  }
}
