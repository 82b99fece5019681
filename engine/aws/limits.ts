/** How much goes into one request. The ports keep to these, and the cost estimate counts by them. */

export const MESSAGES_PER_REQUEST = 10;
export const DELETES_PER_TABLE_REQUEST = 25;
/** Of a listing's page, and of a delete. */
export const OBJECTS_PER_REQUEST = 1000;
/** A larger object is uploaded in parts. */
export const PART_BYTES = 8 * 1024 * 1024;
/** Lambda's limit is 6 MiB each way. */
export const MAX_PAYLOAD_BYTES = 6_000_000;
