// Counts the messages of each topic that a ZeroMQ publisher sends, as two frames: the topic, then the text.
//
//   npm install zeromq
//   ZMQ_PUBLISHER=tcp://127.0.0.1:5556 ZMQ_TOPIC=weather. millrace run examples/zeromq.ts
//
// A publisher keeps nothing. It loses what is sent while it is not connected or is too far behind, and at a kill the
// unsent blocks. `zeromq` is native code, so a deployment needs it in `external` and a layer.
import { Receiver, StreamingContext, seconds } from 'millrace';

/** Stores each message whose first frame starts with `topic`, as the list of its frames. */
export class ZeroMqSubscriber extends Receiver<Uint8Array[]> {
  readonly #publisher: string;
  readonly #topic: string;
  #socket: { close(): void } | undefined;

  constructor(publisher: string, topic = '') {
    super();
    this.#publisher = publisher;
    this.#topic = topic;
  }

  async onStart(): Promise<void> {
    // It is a native addon, which only the process that receives has to load.
    const { Subscriber } = await import('zeromq');
    if (this.isStopped()) return;
    // ZeroMQ connects again by itself. Heartbeats let it notice a publisher that went without a word.
    const socket = (this.#socket = new Subscriber({ heartbeatInterval: seconds(10), linger: 0 }));
    socket.connect(this.#publisher);
    socket.subscribe(this.#topic);
    for await (const frames of socket) await this.store(frames);
  }

  onStop(): void {
    this.#socket?.close();
  }
}

const { ZMQ_PUBLISHER = 'tcp://127.0.0.1:5556', ZMQ_TOPIC } = process.env;

const ssc = new StreamingContext({ name: 'zeromq', batchInterval: seconds(1) });

ssc
  .receiverStream(new ZeroMqSubscriber(ZMQ_PUBLISHER, ZMQ_TOPIC), { id: 'messages' })
  .map(([topic]) => [new TextDecoder().decode(topic), 1])
  .updateStateByKey((ones, total: number = 0) => total + ones.length, { id: 'totals' })
  .print();

export default ssc;
