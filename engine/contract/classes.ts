/** The `classes` option, which a context, `runBatches` and `openState` share. */
import { usageError } from '../errors.ts';
import { bareCodec, type ClassCodec, type Classes, customCodec, NO_CLASSES } from '../storage/classes.ts';
import { isStorableClass } from '../storage/values.ts';
import { checkName, checkOptions, checkSynchronous, refuse } from './checks.ts';

/** Any class, whatever its constructor takes and even if that is private. */
type ClassOf<T> = Function & { prototype: T };

/** A class that is stored as what `encode` gives, which is any value that can be stored. Equal keys must encode alike. */
export interface EncodedClass<T = unknown, Stored = unknown> {
  type: ClassOf<T>;
  encode: (instance: T) => Stored;
  decode: (stored: Stored) => T;
}

/** What `decode` takes cannot be inferred beside the instance's type, so it is left to the callback to say. */
// oxlint-disable-next-line typescript/no-explicit-any
type Unchecked = any;

/**
 * By the name that each is stored under. A bare class is stored as its own fields, and comes back with no call of its
 * constructor.
 *
 * - Two keys are equal if they have the same name here, and equal fields or encoded forms.
 * - A class may be added at any time. What was stored as a plain object stays one, and is another key than an instance.
 * - Reading an instance whose name has left, or has changed between bare and encoded, is an error that names it.
 * - JSON outputs and dead letters use `toJSON`, or else the stored form, which `state dump` and `state get` use too.
 */
export type ClassesOption = Readonly<Record<string, ClassOf<object> | EncodedClass<Unchecked, Unchecked>>>;

export function checkClasses(option: ClassesOption | undefined): Classes {
  if (option === undefined) return NO_CLASSES;
  if (typeof option !== 'object' || option === null || Array.isArray(option)) {
    refuse('classes', 'an object, such as { WordCount }', option);
  }
  const classes = new Map<unknown, ClassCodec>();
  for (const [name, entry] of Object.entries(option)) {
    const what = `classes.${checkName('The name of a class', name)}`;
    const isBare = typeof entry !== 'object' || entry === null;
    const { type, encode, decode }: Partial<EncodedClass> = isBare
      ? { type: entry }
      : checkOptions(what, entry, ['type', 'encode', 'decode']);
    const prototype: unknown = typeof type === 'function' ? type.prototype : undefined;
    if (typeof prototype !== 'object' || prototype === null) refuse(what, 'a class, or { type, encode, decode }', type);
    if (isStorableClass(prototype)) throw usageError(`${what} is stored without being named. Leave it out.`);
    const twin = classes.get(prototype)?.name;
    if (twin !== undefined) throw usageError(`${what} is the same class as classes.${twin}. Name it once.`);
    if (isBare) checkFieldsSuffice(what, prototype);
    const check = (part: string, fn: unknown) => checkSynchronous(`${what}.${part}`, fn).bind(entry) as () => object;
    classes.set(
      prototype,
      isBare
        ? bareCodec(name, prototype)
        : customCodec(name, { encode: check('encode', encode), decode: check('decode', decode) }),
    );
  }
  return classes;
}

/** What an instance holds outside its own fields would be lost in silence. */
function checkFieldsSuffice(what: string, prototype: object): void {
  for (let each = prototype; each && each !== Object.prototype; each = Object.getPrototypeOf(each) as object) {
    const source = Function.prototype.toString.call(each.constructor ?? Object);
    const isBuiltIn = each.constructor !== Object && /\{\s*\[native code]\s*}$/.test(source);
    if (!isBuiltIn && !/\bthis\.#/.test(source)) continue;
    const reason = isBuiltIn ? `is built on ${each.constructor.name}` : 'has #private members';
    throw usageError(`${what} ${reason}, so its fields do not hold all of it. Give it as { type, encode, decode }.`);
  }
}
