// Prometheus's text format, version 0.0.4.

export const CONTENT_TYPE = 'text/plain; version=0.0.4; charset=utf-8';

export interface Sample {
  /** What follows the family's name, such as `_bucket`. */
  readonly suffix?: string;
  readonly labels?: Readonly<Record<string, string>>;
  readonly value: number;
}

export interface Family {
  readonly name: string;
  readonly type: 'counter' | 'gauge' | 'histogram';
  readonly help: string;
  readonly samples: readonly Sample[];
}

export function expose(families: readonly Family[]): string {
  return families
    .flatMap(({ name, type, help, samples }) => [
      `# HELP ${name} ${help}\n`,
      `# TYPE ${name} ${type}\n`,
      ...samples.map(({ suffix = '', labels = {}, value }) => `${name}${suffix}${braces(labels)} ${value}\n`),
    ])
    .join('');
}

function braces(labels: Readonly<Record<string, string>>): string {
  const pairs = Object.entries(labels).map(
    ([name, value]) => `${name}="${value.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`,
  );
  return pairs.length === 0 ? '' : `{${pairs.join(',')}}`;
}

export class Histogram {
  /** Each counts all that was no larger than its bound. */
  readonly #buckets: { bound: number; count: number }[];
  #sum = 0;

  constructor(bounds: readonly number[]) {
    this.#buckets = [...bounds, Infinity].map((bound) => ({ bound, count: 0 }));
  }

  observe(value: number): void {
    this.#sum += value;
    for (const bucket of this.#buckets) if (value <= bucket.bound) bucket.count++;
  }

  samples(): Sample[] {
    return [
      ...this.#buckets.map(({ bound, count }) => ({
        suffix: '_bucket',
        labels: { le: bound === Infinity ? '+Inf' : String(bound) },
        value: count,
      })),
      { suffix: '_sum', value: this.#sum },
      { suffix: '_count', value: this.#buckets.at(-1)!.count },
    ];
  }
}
