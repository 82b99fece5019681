import { type DStream, streamOf } from '../../api/dstream.ts';
import { StreamingContext } from '../../context.ts';
import { checkFunction, checkOptions } from '../../contract/checks.ts';
import type { Source } from '../../contract/source.ts';
import { messageOf, MillraceError, usageError } from '../../errors.ts';
import { CHECKS } from './checks.ts';
import { Breach, type PromiseName, PROMISES } from './promises.ts';
import { InputFailure, type SourceInput, Trial } from './trial.ts';

/** A source, and the means to change its input, which is empty at first. */
export interface VerifySourceOptions<T> extends SourceInput<T> {
  /** Declares the stream as a pipeline would, on a new instance of the source each time. */
  stream(ssc: StreamingContext): DStream<T>;
}

const OPTIONS = ['stream', 'write', 'textOf', 'writeMalformed', 'erase'] as const;

/**
 * Holds a source to the contract of `millrace/connector`, under any test runner. It writes about 2,700 records, and
 * rejects at the first promise that is broken, with an error that names it.
 *
 * It runs on the real clock, and leaves a call that hangs to the runner's timeout. It does not check `maxRecords`,
 * `needs`, the size of a backlog, or `waiting`'s `read` and `until`. The instances share a process, so state in a
 * module's variables escapes it.
 */
export async function verifySource<T>(options: VerifySourceOptions<T>): Promise<void> {
  const { stream, write, ...optional } = checkOptions('verifySource', options, OPTIONS);
  const given = Object.entries(optional).filter(([, value]) => value !== undefined);
  for (const [name, value] of [...Object.entries({ stream, write }), ...given])
    checkFunction(`verifySource's ${name}`, value);
  const create = () => sourceOf(options);
  const [first, second] = [create(), create()];
  if (first === second) throw usageError("verifySource's stream gave one source twice. Make a new one in each call.");

  const trial = new Trial(create, options);
  try {
    for (const [name, check] of Object.entries(CHECKS)) {
      await check(trial).catch((error: unknown) => {
        if (error instanceof InputFailure) throw error;
        const promise = PROMISES[(error instanceof Breach && error.promise) || (name as PromiseName)];
        const finding = error instanceof Breach ? error.message : `This was thrown: ${messageOf(error)}`;
        throw new MillraceError('usage', `${first.name} breaks the promise that ${promise}. ${finding}`, {
          cause: error,
        });
      });
    }
  } finally {
    await trial.driver.close();
  }
}

function sourceOf<T>(options: VerifySourceOptions<T>): Source<T> {
  const ssc = new StreamingContext({ name: 'verify-source', batchInterval: 1000 });
  const { spec, name } = streamOf("What verifySource's stream returns", options.stream(ssc)).node;
  if (spec.kind === 'source') return spec.source as Source<T>;
  throw usageError(`verifySource's stream must return the source's own stream. Take ${name} off it, and use textOf.`);
}
