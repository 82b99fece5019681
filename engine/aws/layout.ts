/** Where a pipeline's data lies in its table and its bucket. The ports and the deployment's policies must agree on it. */
import { encodeName } from '../storage/names.ts';

export const STORAGE_PREFIX = '_millrace/';

export function storageRootOf(pipeline: string): string {
  return `${STORAGE_PREFIX}${encodeName(pipeline)}/`;
}

export function partitionKey(pipeline: string, space: string): string {
  return `${encodeName(pipeline)}/${space}`;
}
