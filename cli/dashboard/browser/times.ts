/** In the reader's time zone, with the date unless it is today, and milliseconds only if it has any. */
export function formatTime(time: number): string {
  const date = new Date(time);
  const clock = { hour: '2-digit', minute: '2-digit', second: '2-digit', hourCycle: 'h23' } as const;
  return date.toLocaleString('en-GB', {
    ...clock,
    ...(date.toDateString() !== new Date().toDateString() && { day: 'numeric', month: 'short' }),
    ...(time % 1000 !== 0 && { fractionalSecondDigits: 3 }),
  });
}
