import { createContext } from 'preact';
import { useContext, useEffect, useMemo, useState } from 'preact/hooks';
import { MOST_CHOICES, type View } from '../protocol.js';

/** The view, and the ways to change it. */
export interface Controls {
  readonly view: View;
  readonly search: (text: string) => void;
  readonly select: (key: string | undefined) => void;
  readonly setOpen: (key: string, isOpen: boolean) => void;
  readonly turnTo: (key: string, page: number) => void;
}

export const ControlsContext = createContext<Controls | undefined>(undefined);
export const useControls = (): Controls => useContext(ControlsContext)!;

/** The selected child is the fragment of the page's address, so each child has a link, and Back works. */
const selectedInAddress = (): string | undefined => location.hash.slice(1) || undefined;

export function useNewControls(): Controls {
  const [view, setView] = useState<View>({ search: '', selected: selectedInAddress(), open: [], pages: [] });
  const followAddress = (): void => setView((old) => ({ ...old, selected: selectedInAddress() }));
  useEffect(() => addEventListener('hashchange', followAddress), []);
  return useMemo(
    () => ({
      view,
      // A match must not be hidden in a closed supervisor, or on a later page.
      search: (search) => setView((old) => ({ ...old, search, open: [], pages: [] })),
      select(key) {
        if (key !== selectedInAddress())
          history.pushState(null, '', Object.assign(new URL(location.href), { hash: key ?? '' }));
        followAddress();
      },
      setOpen: (key, isOpen) => setView((old) => ({ ...old, open: choose(old.open, key, isOpen) })),
      turnTo: (key, page) => setView((old) => ({ ...old, pages: choose(old.pages, key, page) })),
    }),
    [view],
  );
}

function choose<Value>(
  choices: readonly (readonly [string, Value])[],
  key: string,
  value: Value,
): (readonly [string, Value])[] {
  return [...choices.filter(([other]) => other !== key), [key, value] as const].slice(-MOST_CHOICES);
}
