/** How AWS turns sizes into billed units and requests. */
import { OBJECTS_PER_REQUEST, PART_BYTES } from '../aws/limits.ts';

const unitsOf = (size: number) => (amount: number) => Math.max(1, Math.ceil(amount / size));

export const writeUnits = unitsOf(1024);
export const readUnits = unitsOf(4096);
/** For all the bodies that one request carries. */
export const queueUnits = unitsOf(64 * 1024);
export const pagesOfObjects = unitsOf(OBJECTS_PER_REQUEST);
export const pagesOfItems = unitsOf(1024 * 1024);

/** A multipart upload also has a request to begin it and one to complete it. */
export function uploadRequests(bytes: number): number {
  return bytes <= PART_BYTES ? 1 : Math.ceil(bytes / PART_BYTES) + 2;
}
