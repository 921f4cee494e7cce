import type { SharedSpec } from '../../core/child/spec.js';

/** A copy that does not keep the spec's arguments alive. */
export function sharedSpecOf(spec: SharedSpec): SharedSpec {
  return {
    kind: spec.kind,
    source: spec.source,
    restart: spec.restart,
    shutdown: spec.shutdown,
    startTimeout: spec.startTimeout,
    significant: spec.significant,
    backoff: spec.backoff,
    health: spec.health,
    maxMailbox: spec.maxMailbox,
    overlap: spec.overlap,
    drain: spec.drain,
  };
}

/** Field by field, as this is on the path of every start. */
export function areSameSpecs(a: SharedSpec, b: SharedSpec): boolean {
  return (
    a.kind === b.kind &&
    a.source === b.source &&
    a.restart === b.restart &&
    a.shutdown === b.shutdown &&
    a.startTimeout === b.startTimeout &&
    a.significant === b.significant &&
    a.backoff === b.backoff &&
    a.health === b.health &&
    a.maxMailbox === b.maxMailbox &&
    a.overlap === b.overlap &&
    a.drain === b.drain
  );
}
