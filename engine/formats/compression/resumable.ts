/**
 * Compressed content can be read only from its start, and a large file is read in many batches. So a warm process
 * keeps a few streams where they were left. None is needed for a right answer.
 */

/** A stream this near its start is as soon begun again. */
const WORTH_KEEPING_BYTES = 256 * 1024;
/** The next reading may begin a little before the last one stopped, since that looked for the end of a record. */
const KEPT_BEHIND_BYTES = 1024 * 1024;
const MAX_KEPT = 4;

interface Stream {
  key: string | undefined;
  chunks: AsyncGenerator<Buffer>;
  /** The latest chunks, and where they begin and end. */
  behind: Buffer[];
  from: number;
  until: number;
}

export class ResumableStreams {
  readonly #kept: Stream[] = [];

  /** A range of what `open` gives, which must hold nothing open while it is left alone. Equal keys mean equal content. */
  async *read(
    key: string | undefined,
    open: () => AsyncGenerator<Buffer>,
    start: number,
    end: number,
  ): AsyncGenerator<Buffer> {
    const stream = this.#take(key, start) ?? { key, chunks: open(), behind: [], from: 0, until: 0 };
    let isSound = true;
    try {
      const earlier = [...stream.behind];
      for (let at = stream.from; at < end;) {
        isSound = false;
        const chunk = earlier.shift() ?? (await pull(stream));
        if (!chunk) return;
        isSound = true;
        if (at + chunk.length > start) yield chunk.subarray(Math.max(0, start - at), end - at);
        at += chunk.length;
      }
    } finally {
      const keeps = isSound && key !== undefined && stream.until >= WORTH_KEEPING_BYTES;
      const dropped = !keeps ? stream : this.#kept.push(stream) > MAX_KEPT ? this.#kept.shift() : undefined;
      await dropped?.chunks.return(undefined);
    }
  }

  /** The furthest that has not passed `start`. */
  #take(key: string | undefined, start: number): Stream | undefined {
    const [best] = this.#kept.filter((each) => each.key === key && each.from <= start).sort((a, b) => b.from - a.from);
    return best && this.#kept.splice(this.#kept.indexOf(best), 1)[0];
  }
}

async function pull(stream: Stream): Promise<Buffer | undefined> {
  const { done, value } = await stream.chunks.next();
  if (done) return undefined;
  stream.behind.push(value);
  stream.until += value.length;
  while (stream.until - stream.from - stream.behind[0]!.length >= KEPT_BEHIND_BYTES) {
    stream.from += stream.behind.shift()!.length;
  }
  return value;
}
