import type { Kind, SharedSpec } from '../core/child/spec.js';

/** The kind of a looper, a receiver or a cluster, when it is a supervisor's child. */
export class LoopKind<Source> implements Kind<Source> {
  readonly type = 'worker';
  readonly create: Kind<Source>['create'];

  constructor(create: Kind<Source>['create']) {
    this.create = create;
  }
}

/** Populators leave such a child alone. */
export const isPopulator = (spec: SharedSpec): boolean => spec.kind instanceof LoopKind;
