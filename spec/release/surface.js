/** The names that a module offers at run time, as `Agent.start` and `Agent#get`. */
export function surfaceOf(module) {
  return Object.entries(module).flatMap(([name, value]) => [
    name,
    ...membersOf(value).map((member) => `${name}.${member}`),
    ...membersOf(value.prototype).map((member) => `${name}#${member}`),
  ]);
}

function membersOf(value) {
  const roots = [null, undefined, Object.prototype, Function.prototype, Error, Error.prototype];
  if (roots.includes(value) || typeof value === 'symbol') return [];
  const own = Object.getOwnPropertyNames(value).filter(
    (key) => !/^(constructor|prototype|length|arguments|caller)$/.test(key),
  );
  return [
    ...own.filter((key) => key !== 'name' || typeof value !== 'function'),
    ...membersOf(Object.getPrototypeOf(value)),
  ];
}
