import type { Refusal, Replies } from '../protocol.ts';

/** Throws with the server's own words if it refuses. */
export async function ask<Path extends keyof Replies>(path: Path, query: Record<string, string> = {}) {
  const response = await fetch(`${path}?${new URLSearchParams(query)}`).catch(() => {
    throw new Error('The dashboard has lost its server. Start `millrace ui` again.');
  });
  if (!response.ok) throw new Error(((await response.json()) as Refusal).error);
  return (await response.json()) as Replies[Path];
}
