import { isObject } from '../../isolation/serialization/classify.js';

/** These keep the check cheap. A larger value is left to V8's serializer. */
const MOST = { objects: 16, fields: 64, characters: 1000 };

/** Whether the value is small, and comes back from JSON just as it would from a clone. */
export function isSmallJson(value: unknown, seen: object[] = []): boolean {
  if (typeof value === 'string') return value.length <= MOST.characters;
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0);
  if (!isObject(value)) return value === null || typeof value === 'boolean';
  // A clone keeps two references to one object as that, and JSON would not.
  if (seen.includes(value) || seen.push(value) > MOST.objects || 'toJSON' in value) return false;
  const isList = Array.isArray(value);
  if (Object.getPrototypeOf(value) !== (isList ? Array : Object).prototype) return false;
  const fields = Object.values(value);
  // JSON fills the holes of an array, and drops its named fields.
  if (isList && (fields.length !== value.length || value.includes(undefined))) return false;
  return fields.length <= MOST.fields && fields.every((field) => isSmallJson(field, seen));
}
