/** The `fields` option for JSON. */

const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

/** A field that a record lacks stays absent. */
export function picker(fields: readonly string[]): (value: unknown) => Record<string, unknown> {
  return (value) => {
    if (!isObject(value)) throw new TypeError('it is not an object, so it has no fields to choose from');
    const record: Record<string, unknown> = {};
    for (const field of fields) {
      if (Object.hasOwn(value, field)) setField(record, field, value[field]);
    }
    return record;
  };
}

/** Even one named `__proto__`. */
export function setField(record: Record<string, unknown>, name: string, value: unknown): void {
  if (name !== '__proto__') record[name] = value;
  else Object.defineProperty(record, name, { value, enumerable: true, writable: true, configurable: true });
}
