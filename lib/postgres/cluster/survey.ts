// Hosts may have different lists for long, and a child must not be stopped for a host that will not run it. So a host
// that has names to give asks first, and every other answers with the names that it does not list. An answer is kept
// up to date while the lists differ. When they agree and nobody asks, nothing is stored.
import type { ClusterView } from './store/cluster-store.js';
import type { Note } from './store/notes.js';
import { isLegacy } from './store/session.js';

const BLANK: Note = { asked: null, answered: null, unlisted: [] };

/** The notes of the hosts that want their share, as one of them reads them. It changes nothing. */
export class Survey {
  /** The sessions that want their share, this host's among them, in an order that all agree on. */
  readonly takers: string[];
  readonly own: Note;
  readonly #revision: number;
  /** Without the hosts of release 0.1, which neither ask nor answer, and are taken to list everything. */
  readonly #others: Note[];
  /** For each name, the other hosts that do not list it. */
  readonly #declinedBy = new Map<string, string[]>();
  readonly #ownUnlisted: Set<string>;

  constructor({ revision, members, notes }: ClusterView, own: string) {
    const bySession = new Map(notes.map((note) => [note.session, note]));
    const noteOf = (session: string): Note => bySession.get(session) ?? BLANK;
    const others = members.flatMap(({ session, isTaking }) => (isTaking && session !== own ? session : []));
    this.takers = [own, ...others].sort();
    this.own = noteOf(own);
    this.#revision = revision;
    this.#others = others.filter((session) => !isLegacy(session)).map(noteOf);
    this.#ownUnlisted = new Set(this.own.unlisted);
    for (const session of others) {
      for (const name of noteOf(session).unlisted) {
        this.#declinedBy.set(name, [...(this.#declinedBy.get(name) ?? []), session]);
      }
    }
  }

  /** The other hosts that are known not to list the name, if there are any. */
  declinersOf(name: string): string[] | undefined {
    return this.#declinedBy.get(name);
  }

  /** Whether this host has said that it does not list the name, and some other host has not. */
  isForOthers(name: string): boolean {
    return this.#ownUnlisted.has(name) && (this.declinersOf(name)?.length ?? 0) < this.takers.length - 1;
  }

  /** Whether every host has answered this one's question, which was asked after the claim of `lastToken`. */
  isAnswered(lastToken: number): boolean {
    const asked = this.#question(lastToken);
    return this.#others.every(({ answered }) => asked !== null && (answered ?? -1) >= asked);
  }

  /** What this host's note should say now. */
  nextNote(unlisted: string[], isAsking: boolean, lastToken: number): Note {
    const latest = Math.max(-1, ...this.#others.map(({ asked }) => asked ?? -1));
    const isAsked = latest >= 0;
    const isOutdated = (this.own.answered ?? -1) < latest;
    return {
      asked: isAsking ? (this.#question(lastToken) ?? this.#revision) : null,
      answered: isAsked ? (isOutdated ? this.#revision : this.own.answered) : null,
      unlisted: isAsking || isAsked || this.#ownUnlisted.size > 0 ? unlisted : [],
    };
  }

  #question(lastToken: number): number | null {
    const { asked } = this.own;
    return asked !== null && asked >= lastToken ? asked : null;
  }
}
