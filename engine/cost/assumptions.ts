/** What cannot be counted on one machine, and so is assumed. */

/** How long a service takes to answer one request, in ms. */
export const LATENCY_MS = { table: 6, queue: 15, objectRead: 25, objectWrite: 35, invoke: 20 } as const;

/**
 * The processor time that the SDK takes for one request, in ms. Requests side by side take turns at it.
 * `npm run bench -- sdk` measures it, with no TLS.
 */
export const REQUEST_CPU_MS = 1.2;

/** Lambda replaces a container that is in use after about this long, and one that is idle after the second. */
export const [CONTAINER_LIFE_MS, CONTAINER_IDLE_MS] = [2 * 3_600_000, 10 * 60_000];

/** The processor time of a cold start, in ms: Node's start, the bundle's import and running unoptimised code. It is billed. */
export const COLD_START_CPU_MS = 500;

/** Between a function and a service. */
export const BYTES_PER_MS = 80_000;

/** Lambda's poller asks an empty queue for ticks about this often. */
export const EMPTY_POLLS_PER_MINUTE = 15;

/** A function with less memory than this has that share of a core. */
export const MB_PER_CORE = 1769;

/** How long a receiver fills one block. */
export const RECEIVER_BLOCK_MS = 200;
