import { KeyIndex } from '../storage/key-index.ts';
import { detached, type KeyId } from '../storage/keys.ts';
import { copyValue } from '../storage/copy.ts';

/** Values by key, in order of first sight. They sit in an array so that an update costs one look-up, not two. */
export class KeyTable<V = unknown> {
  readonly index = new KeyIndex();
  readonly keys: unknown[] = [];
  readonly values: V[] = [];

  get(id: KeyId): V | undefined {
    const slot = this.index.find(id);
    return slot < 0 ? undefined : this.values[slot];
  }

  has(id: KeyId): boolean {
    return this.index.find(id) >= 0;
  }

  /** Adds the key that `index.find` has just missed. Nobody may change it afterwards. */
  add(id: KeyId, key: unknown, value: V): void {
    this.index.add(id);
    this.keys.push(key);
    this.values.push(value);
  }

  /** As `add`, for a key straight from a user's record, which may be changed later or be a slice of the input. */
  adopt(id: KeyId, key: unknown, value: V): void {
    const own = typeof key === 'string' ? detached(key) : copyValue(key);
    this.add(id === key ? (own as KeyId) : id, own, value);
  }

  clear(): void {
    this.index.clear();
    this.keys.length = this.values.length = 0;
  }
}
