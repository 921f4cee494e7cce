import { useEffect, useState } from 'preact/hooks';
import { type Snapshot, type View, VIEW_PARAMETER } from '../protocol.js';

const RETRY_MS = 1000;
/** A server that is frozen, or a network that has gone, closes no connection. */
const TIMEOUT_MS = 10_000;

export interface Connection {
  /** The latest, which stays when the connection is lost. */
  readonly snapshot?: Snapshot;
  /** When it came, by `Date.now()`. */
  readonly receivedAt: number;
  /** Why the latest request failed, if it did. */
  readonly fault?: string;
}

/** Asks for a snapshot of the view again and again, and at once when the view changes. A hidden tab asks nothing. */
export function useConnection(view: View): Connection {
  const [connection, setConnection] = useState<Connection>({ receivedAt: 0 });
  useEffect(() => {
    const outdated = new AbortController();
    let timer: number | undefined;
    const poll = async (): Promise<void> => {
      let wait = RETRY_MS;
      if (!document.hidden) {
        const result = await fetchSnapshot(view, outdated.signal);
        if (outdated.signal.aborted) return;
        if (typeof result === 'string') {
          setConnection((last) => ({ ...last, fault: result }));
        } else {
          setConnection({ snapshot: result, receivedAt: Date.now() });
          wait = result.wait;
        }
      }
      timer = setTimeout(() => void poll(), wait);
    };
    void poll();
    return () => {
      outdated.abort();
      clearTimeout(timer);
    };
  }, [view]);
  return connection;
}

/** Resolves to a sentence if it fails. */
async function fetchSnapshot(view: View, outdated: AbortSignal): Promise<Snapshot | string> {
  // The page's own address, whatever it is mounted under. `fetch` refuses one with a password in it.
  const url = new URL(location.origin + location.pathname + location.search);
  url.searchParams.set(VIEW_PARAMETER, JSON.stringify(view));
  try {
    const response = await fetch(url, {
      signal: AbortSignal.any([outdated, AbortSignal.timeout(TIMEOUT_MS)]),
    });
    if (!response.ok) return `The server answers with status ${response.status}.`;
    const answer = (await response.json()) as Partial<Snapshot>;
    return answer.tree ? (answer as Snapshot) : 'Something else answers at this address.';
  } catch {
    return 'The server does not answer.';
  }
}
