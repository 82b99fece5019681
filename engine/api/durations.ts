// Durations and times are plain milliseconds everywhere. Rounding keeps `seconds(1.1)` a whole number.

/** A duration of `n` milliseconds. */
export const milliseconds = (n: number): number => n;
/** A duration of `n` seconds, in milliseconds. */
export const seconds = (n: number): number => Math.round(n * 1000);
/** A duration of `n` minutes, in milliseconds. */
export const minutes = (n: number): number => Math.round(n * 60_000);
/** A duration of `n` hours, in milliseconds. */
export const hours = (n: number): number => Math.round(n * 3_600_000);
