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
  /** How long the job that is next has waited. */
  readonly nextHasWaited?: number;
  readonly outcomes: Readonly<Record<'ok' | 'failed' | 'timeout' | 'refused', number>>;
  /** Of the last minute. `failed` has all that were not `ok`, and the times are means. */
  readonly lately: {
    readonly ok: number;
    readonly failed: number;
    readonly wait?: number;
    readonly run?: number;
  };
}

export interface ChildRow {
  readonly key: string;
  readonly label: Shown;
  /** Its class, where that says more than "worker", and its strategy. */
  readonly kind?: string;
  readonly status: 'starting' | 'running' | 'stopping' | 'restarting' | 'stopped';
  readonly restarts: number;
  readonly uptime?: number;
  readonly restartIn?: number;
  readonly mailbox?: number;
  /** How long it has been at its present message, at least. */
  readonly busyFor?: number;
  readonly osPid?: number;
  memory?: number;
  readonly queue?: QueueInfo;
  /** Why it counts as in trouble, and since when, if that is known. */
  readonly trouble?: Shown;
  readonly since?: number;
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
  readonly reason: Shown;
  readonly isFailure: boolean;
  readonly message?: Shown;
  readonly stack?: Shown;
}

export interface ChildPanel {
  readonly key: string;
  /** It is empty for a key that is not known. */
  readonly path: Shown[];
  /** There is none once the child has left the tree. */
  readonly row?: ChildRow;
  /** The latest first. */
  readonly exits: ExitInfo[];
}

export interface Problem {
  readonly key?: string;
  readonly name: Shown;
  readonly state: 'failed' | 'deferred';
  readonly reason: Shown;
  readonly since?: number;
  readonly retryIn?: number;
}

export interface Rollout {
  readonly name: Shown;
  readonly position: number;
  readonly total: number;
}

export interface Holdings {
  readonly hosts: { readonly host: Shown; readonly count: number; readonly isThisHost: boolean }[];
  readonly moreHosts: number;
  readonly error?: Shown;
}

export interface LeaseLoss {
  /** False once the host has a new lease. */
  readonly lasts: boolean;
  readonly time: number;
  readonly reason: Shown;
}

export interface PopulatorCard {
  readonly label: Shown;
  readonly kind: string;
  readonly supervisor?: Shown;
  /** The entries of a KeyedCluster are its shards. */
  readonly hasShards: boolean;
  readonly isStationary: boolean;
  readonly wanted: number;
  readonly running: number;
  readonly finished: number;
  /** The length of the whole list, which in a cluster the hosts share. */
  readonly listed: number;
  readonly passError?: Shown;
  readonly passErrorSince?: number;
  readonly leaseLoss?: LeaseLoss;
  readonly rollouts: Rollout[];
  readonly problems: Paged<Problem>;
  readonly holdings?: Holdings;
}

export interface PoolCard extends QueueInfo {
  readonly key: string;
  readonly trouble?: Shown;
  readonly label: Shown;
  readonly kind: string;
}

export interface TimelineItem {
  readonly serial: number;
  readonly kind: 'crash' | 'restart' | 'pass' | 'failedPass' | 'gap';
  readonly time: number;
  readonly key?: string;
  readonly label?: Shown;
  readonly text: Shown;
  /** What a pass has changed. */
  readonly names?: Shown;
  /** How often it has come, and when first. */
  readonly count: number;
  readonly since: number;
}

export interface Leader {
  readonly key: string;
  readonly label: Shown;
  readonly figure: number;
}

export type Counts = Record<'crashes' | 'restarts' | 'passes', number>;

export interface Snapshot {
  /** Milliseconds that the page is to wait before it asks again. */
  readonly wait: number;
  /** The server's clock, by which all other times are given. */
  readonly time: number;
  /** What /ready would answer: the first few reasons, and how many there are. */
  readonly unready: { readonly reasons: Shown[]; readonly count: number };
  /** The children with the most messages waiting, and those that have been at one message for longest. */
  readonly leaders: Record<'mailbox' | 'busyFor', Leader[]>;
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
