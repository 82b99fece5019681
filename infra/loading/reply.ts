/** How a child process that loads a pipeline answers, however the load ends. */
import { writeFileSync } from 'node:fs';
import { type ErrorReport, toReport } from '../../engine/errors.ts';

/** Either `found` or `error`, and what the child saw on the way. */
export type LoadReply<Found, Seen> = Partial<Seen> & {
  found?: Found;
  error?: ErrorReport;
  /** The variables that were set by the end. */
  defined?: string[];
};

export function unfinishedLoad(ending: string): ErrorReport {
  const message = `The pipeline file did not finish loading (${ending}). It should only declare a pipeline and export it.`;
  return { kind: 'usage', message };
}

export async function replyWith<Request>(load: (request: Request) => Promise<unknown>, seen: () => object) {
  const [replyFile, request] = process.argv.splice(2) as [string, string];
  const exit = process.exit.bind(process);
  let outcome: LoadReply<unknown, object> | undefined;
  process.on('exit', (code) => {
    outcome ??= { error: unfinishedLoad(`exit code ${code}`) };
    writeFileSync(replyFile, JSON.stringify({ ...seen(), ...outcome, defined: Object.keys(process.env) }));
  });
  // The file may have left timers or connections open.
  const end = (ending: typeof outcome) => {
    outcome = ending;
    exit();
  };
  const fail = (error: unknown) => end({ error: toReport(error) });
  process.on('uncaughtException', fail);
  await load(JSON.parse(request) as Request).then((found) => end({ found }), fail);
}
