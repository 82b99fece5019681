/** How AWS turns sizes into billed units, and how the adapters in engine/aws divide their work into requests. */

export const MESSAGES_PER_REQUEST = 10;
export const DELETES_PER_TABLE_REQUEST = 25;
export const OBJECTS_PER_PAGE = 1000;
const UPLOAD_PART_BYTES = 8 * 1024 * 1024;

const unitsOf = (size: number) => (amount: number) => Math.max(1, Math.ceil(amount / size));

export const writeUnits = unitsOf(1024);
export const readUnits = unitsOf(4096);
/** For all the bodies that one request carries. */
export const queueUnits = unitsOf(64 * 1024);
export const pagesOfObjects = unitsOf(OBJECTS_PER_PAGE);
export const pagesOfItems = unitsOf(1024 * 1024);

/** A multipart upload also has a request to begin it and one to complete it. */
export function uploadRequests(bytes: number): number {
  return bytes <= UPLOAD_PART_BYTES ? 1 : Math.ceil(bytes / UPLOAD_PART_BYTES) + 2;
}
