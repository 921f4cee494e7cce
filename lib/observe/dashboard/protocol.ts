// What the page asks for, and what it gets. Both ends are built together, so none of it is public.

/** The query parameter that holds a `View` as JSON, and makes the answer a `Snapshot`. */
export const VIEW_PARAMETER = 'snapshot';
/** How many supervisors a view may have opened or closed, and how many lists it may have paged. */
export const MOST_CHOICES = 32;
export const LONGEST_SEARCH = 200;
export const CHART_SECONDS = 120;

/** Text that has come through texts.ts. No other may reach the page. */
export type Shown = string & { readonly isShown: true };

/** What one page is looking at. A key stands for a child's place in the tree, or for a list. */
export interface View {
  readonly search: string;
  readonly selected?: string;
  readonly open: readonly (readonly [key: string, isOpen: boolean])[];
  readonly pages: readonly (readonly [key: string, page: number])[];
}

/** Which part of a list is sent. Pages count from 0. */
export interface Paging {
  readonly key: string;
  readonly page: number;
  readonly size: number;
  readonly total: number;
}

export interface Paged<Item> {
  readonly items: Item[];
  readonly paging: Paging;
}

export interface QueueInfo {
  /** How many jobs it can run at once, where there is a limit. */
  readonly size?: number;
  readonly busy: number;
  readonly queued: number;
}

export interface ChildRow {
  readonly key: string;
  readonly label: string;
  /** Its class, where that says more than "worker", and its strategy. */
  readonly kind?: string;
  readonly status: 'starting' | 'running' | 'stopping' | 'restarting' | 'stopped';
  readonly restarts: number;
  readonly uptime?: number;
  readonly restartIn?: number;
  readonly mailbox?: number;
  readonly osPid?: number;
  memory?: number;
  readonly queue?: QueueInfo;
  /** Why it counts as in trouble. */
  readonly trouble?: string;
}

export interface TreeRow extends ChildRow {
  /** For a supervisor that runs: how many are below it at any depth, and how many of those are in trouble. */
  below?: { readonly total: number; readonly troubled: number };
  /** For one that is open. */
  children?: Paged<TreeRow>;
}

export interface ExitInfo {
  /** Not known for an exit that was left out of the history. */
  readonly time?: number;
  readonly reason: string;
  readonly isFailure: boolean;
  readonly message?: string;
  readonly stack?: string;
}

export interface ChildPanel {
  readonly path: string[];
  /** There is none once the child has left the tree. */
  readonly row?: ChildRow;
  /** The latest first. */
  readonly exits: ExitInfo[];
}

export interface Problem {
  readonly key?: string;
  readonly name: string;
  readonly state: 'failed' | 'deferred';
  readonly reason: string;
  readonly retryIn?: number;
}

export interface Rollout {
  readonly name: string;
  readonly position: number;
  readonly total: number;
}

export interface Holdings {
  readonly hosts: { readonly host: string; readonly count: number; readonly isThisHost: boolean }[];
  readonly moreHosts: number;
  readonly error?: string;
}

export interface PopulatorCard {
  readonly label: string;
  readonly kind: string;
  readonly supervisor?: string;
  readonly isStationary: boolean;
  readonly wanted: number;
  readonly running: number;
  readonly finished: number;
  readonly passError?: string;
  readonly rollouts: Rollout[];
  readonly problems: Paged<Problem>;
  readonly holdings?: Holdings;
}

export interface PoolCard extends QueueInfo {
  readonly label: string;
  readonly kind: string;
}

export interface TimelineItem {
  readonly serial: number;
  readonly kind: 'crash' | 'restart' | 'pass' | 'failedPass' | 'gap';
  readonly time: number;
  readonly key?: string;
  readonly label?: string;
  readonly text: string;
  /** How often it came in a row. */
  readonly count: number;
}

export type Counts = Record<'crashes' | 'restarts' | 'passes', number>;

export interface Snapshot {
  /** Milliseconds that the page is to wait before it asks again. */
  readonly wait: number;
  readonly totals: Counts & Record<'children' | 'running' | 'troubled' | 'failedEntries', number>;
  /** For each of the last seconds, oldest first. */
  readonly rates: Record<keyof Counts, number[]>;
  readonly tree: TreeRow;
  /** How many children match the search, if there is one. */
  readonly matches?: number;
  readonly panel?: ChildPanel;
  readonly populators: Paged<PopulatorCard>;
  readonly pools: Paged<PoolCard>;
  /** The latest first. */
  readonly timeline: TimelineItem[];
}
