/** Ports that count what AWS would bill for each call, and that take as long as the call would. */
import { inBatches } from '../aws/batches.ts';
import { partitionKey } from '../aws/layout.ts';
import { DELETES_PER_TABLE_REQUEST, MESSAGES_PER_REQUEST, OBJECTS_PER_REQUEST } from '../aws/limits.ts';
import { MAX_BODY_BYTES } from '../storage/port-rules.ts';
import type { Item, ItemKey, ObjectStore, Ports, Queue, Table } from '../storage/ports.ts';
import { BYTES_PER_MS, LATENCY_MS } from './assumptions.ts';
import type { CostItem, Usage } from './prices.ts';
import * as units from './units.ts';

export interface Meter {
  usage: Usage;
  /** Resolves after this many ms, and the processor's part in so many requests: one, by default. */
  wait: (ms: number, requests?: number) => Promise<void>;
}

export function meteredPorts(ports: Ports, pipelineName: string, meter: Meter): Ports {
  return {
    ...ports,
    table: meteredTable(ports.table, pipelineName, meter),
    objects: meteredObjects(ports.objects, meter),
    queue: (sourceId) => meteredQueue(ports.queue(sourceId), meter),
    print: (text) => meter.usage.add('logBytes', Buffer.byteLength(text)),
  };
}

function bill(meter: Meter, item: CostItem, amount: number, latency: number, bytes = 0): Promise<void> {
  meter.usage.add(item, amount);
  return meter.wait(latency + bytes / BYTES_PER_MS);
}

function meteredTable(table: Table, pipelineName: string, meter: Meter): Table {
  // An item's size counts the names of its attributes too.
  const sizeOf = ({ space, name }: ItemKey, { value, tag }: Item) =>
    Buffer.byteLength(`pk${partitionKey(pipelineName, space)}sk${name}val${tag ? `tag${tag}` : ''}`) + value.length;

  /** A write is billed by the larger of the old item and the new. */
  async function replace(key: ItemKey, item: Item | undefined): Promise<number> {
    const sizes = [await table.get(key), item].map((each) => (each ? sizeOf(key, each) : 0));
    return units.writeUnits(Math.max(...sizes));
  }

  return {
    async get(key) {
      const item = await table.get(key);
      await bill(meter, 'readUnits', units.readUnits(item ? sizeOf(key, item) : 0), LATENCY_MS.table);
      return item;
    },
    async put(key, value) {
      await bill(meter, 'writeUnits', await replace(key, { value }), LATENCY_MS.table);
      await table.put(key, value);
    },
    async swap(key, item, expected) {
      await bill(meter, 'writeUnits', await replace(key, item), LATENCY_MS.table);
      return table.swap(key, item, expected);
    },
    delete: (keys) =>
      inBatches(keys, { count: DELETES_PER_TABLE_REQUEST }, async (batch) => {
        const amounts = await Promise.all(batch.map((key) => replace(key, undefined)));
        await bill(meter, 'writeUnits', sum(amounts), LATENCY_MS.table);
        await table.delete(batch);
      }),
    async *list(space) {
      const items = await gather(table.list(space));
      const bytes = sum(items.map((item) => sizeOf({ space, name: item.name }, item)));
      await bill(meter, 'readUnits', units.readUnits(bytes), units.pagesOfItems(bytes) * LATENCY_MS.table, bytes);
      yield* items;
    },
  };
}

function meteredObjects(objects: ObjectStore, meter: Meter): ObjectStore {
  function upload(bytes: number): Promise<void> {
    const requests = units.uploadRequests(bytes);
    meter.usage.add('objectEvents');
    return bill(meter, 'objectWrites', requests, requests * LATENCY_MS.objectWrite, bytes);
  }

  return {
    put: (path, bytes, options) => upload(bytes.length).then(() => objects.put(path, bytes, options)),
    create(path, options) {
      const writer = objects.create(path, options);
      let size = 0;
      return {
        write(bytes) {
          size += bytes.length;
          return writer.write(bytes);
        },
        close: () => upload(size).then(() => writer.close()),
        abort: () => writer.abort(),
      };
    },
    async *read(path, range) {
      await bill(meter, 'objectReads', 1, LATENCY_MS.objectRead);
      for await (const chunk of objects.read(path, range)) {
        await meter.wait(chunk.length / BYTES_PER_MS, 0);
        yield chunk;
      }
    },
    stat: (path) => bill(meter, 'objectReads', 1, LATENCY_MS.objectRead).then(() => objects.stat(path)),
    async *list(folder, options) {
      const found = await gather(objects.list(folder, options));
      const pages = units.pagesOfObjects(found.length);
      await bill(meter, 'objectWrites', pages, pages * LATENCY_MS.objectWrite);
      yield* found;
    },
    copy: (from, to, options) => upload(0).then(() => objects.copy(from, to, options)),
    resolve: (path) => objects.resolve(path),
    // S3 bills no delete, but the function waits for it.
    delete: (paths) =>
      inBatches(paths, { count: OBJECTS_PER_REQUEST }, (batch) =>
        meter.wait(LATENCY_MS.objectWrite).then(() => objects.delete(batch)),
      ),
  };
}

function meteredQueue(queue: Queue, meter: Meter): Queue {
  const count = MESSAGES_PER_REQUEST;
  const sizeOf = (body: string) => Buffer.byteLength(body);
  function carry(item: CostItem, bodies: string[], wait = 0): Promise<void> {
    const bytes = sum(bodies.map(sizeOf));
    meter.usage.add(item, units.queueUnits(bytes));
    return meter.wait(LATENCY_MS.queue + wait + bytes / BYTES_PER_MS);
  }

  return {
    send: (bodies) =>
      inBatches(bodies, { count, bytes: { max: MAX_BODY_BYTES, of: sizeOf } }, (batch) =>
        carry('queueSends', batch).then(() => queue.send(batch)),
      ),
    async receive({ max, hideFor, wait }) {
      const messages = await queue.receive({ max: Math.min(max, count), hideFor });
      const bodies = messages.map(({ body }) => body);
      await carry('queueReceives', bodies, bodies.length === 0 ? wait : 0);
      return messages;
    },
    delete: (receipts) =>
      inBatches(receipts, { count }, (batch) => carry('queueDeletes', []).then(() => queue.delete(batch))),
    depth: () => carry('queueReceives', []).then(() => queue.depth()),
  };
}

function sum(amounts: number[]): number {
  return amounts.reduce((total, amount) => total + amount, 0);
}

async function gather<T>(items: AsyncIterable<T>): Promise<T[]> {
  const all: T[] = [];
  for await (const item of items) all.push(item);
  return all;
}
