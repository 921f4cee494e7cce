// A program may load this package twice, as when two dependencies need different versions. The copies share nothing,
// and the same class name then stands for two classes.

const COPY = Symbol.for('populator.copy');
const THIS_COPY = {};

/** Lets other copies of the package know this class, its subclasses and their instances for what they are. */
export function markAsOwn(base: { readonly prototype: object }): void {
  for (const target of [base, base.prototype]) Object.defineProperty(target, COPY, { value: THIS_COPY });
}

/** A sentence, with a space before it, if `value` comes from another copy. Otherwise it is empty. */
export function otherCopyHint(value: unknown): string {
  const copy = (value as { [COPY]?: object } | undefined)?.[COPY];
  if (copy === undefined || copy === THIS_COPY) return '';
  const cure = 'Find them with `npm ls populator`, and make them one with `npm dedupe`.';
  return ` Two copies of the package populator are loaded, and one does not know the classes of the other. ${cure}`;
}
