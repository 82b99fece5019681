// Counts posts by language, from an HTTP response that never ends and has a JSON value on each line, as Twitter's did.
//
//   STREAM_URL=https://example.com/stream STREAM_TOKEN=… millrace run examples/http-stream.ts
//
// It loses what the server sends while it is not connected, a line that is cut short, and at a kill the unsent blocks.
// If the server can resume from an id, write a source instead.
//
// A line that is not JSON becomes a dead letter. It connects again after a drop, 90 s of silence, a 408, a 429 or a 5xx,
// as `Retry-After` says, and stops at any other error.
import { Receiver, StreamingContext, seconds } from 'millrace';
import { linesOf } from './lines.ts';

export interface HttpLinesOptions {
  headers?: Record<string, string>;
  /** Silence for this long is a dead connection. Make it longer than the gap between the server's keep-alive lines. */
  stallAfter?: number;
}

export class HttpLines extends Receiver<string> {
  readonly #url: string;
  readonly #options: HttpLinesOptions;
  #connection = new AbortController();
  #stall: NodeJS.Timeout | undefined;

  constructor(url: string, options: HttpLinesOptions = {}) {
    super();
    this.#url = url;
    this.#options = options;
  }

  // When it throws or restarts, Millrace calls it again after a backoff.
  async onStart(): Promise<void> {
    this.#connection = new AbortController();
    this.#expectBytes();
    const response = await fetch(this.#url, { headers: this.#options.headers, signal: this.#connection.signal });
    const answer = `The server answered ${response.status}`;
    const delay = retryAfter(response);
    if (response.status === 429) return this.restart(answer, undefined, delay ?? seconds(60));
    if (response.status >= 500 || response.status === 408) return this.restart(answer, undefined, delay);
    if (!response.ok || !response.body) return this.stop('Check the URL and the token', new Error(answer));

    for await (const bytes of linesOf(this.#watched(response.body))) {
      const line = bytes.toString();
      if (!line.endsWith('\n')) return this.restart('The stream ended in the middle of a line');
      // Blank lines only keep the connection alive.
      if (line.trim() !== '') await this.store(line.trim());
    }
    this.restart('The stream ended');
  }

  onStop(): void {
    clearTimeout(this.#stall);
    this.#connection.abort();
  }

  /** Only the wait for the server is timed, since `store` may hold us back for as long as it needs. */
  async *#watched(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
    for await (const chunk of chunks) {
      clearTimeout(this.#stall);
      yield chunk;
      if (!this.isStopped()) this.#expectBytes();
    }
  }

  #expectBytes(): void {
    this.#stall = setTimeout(() => this.restart('The stream stalled'), this.#options.stallAfter ?? seconds(90));
  }
}

/** The header is a number of seconds, or a date. */
function retryAfter({ headers }: Response): number | undefined {
  const text = headers.get('retry-after') ?? '';
  const delay = /^\d+$/.test(text) ? seconds(Number(text)) : Date.parse(text) - Date.now();
  return delay > 0 ? delay : undefined;
}

const { STREAM_URL = 'http://127.0.0.1:8080/stream', STREAM_TOKEN } = process.env;
const headers: Record<string, string> = STREAM_TOKEN ? { authorization: `Bearer ${STREAM_TOKEN}` } : {};

const ssc = new StreamingContext({ name: 'http-stream', batchInterval: seconds(1), onRecordError: 'dead-letter' });

ssc
  .receiverStream(new HttpLines(STREAM_URL, { headers }), { id: 'posts' })
  // Parsed here and not in the receiver, so that a line that is not JSON becomes a dead letter.
  .map((line) => JSON.parse(line) as { lang?: string })
  .map((post) => [post.lang ?? 'unknown', 1])
  .updateStateByKey((ones, total: number = 0) => total + ones.length, { id: 'totals' })
  .print();

export default ssc;
