import { expectTypeOf } from 'vitest';
import { StreamingContext } from 'millrace';
import { createDirectStream } from 'millrace/kafka';
import { createKinesisStream } from 'millrace/kinesis';

const ssc = new StreamingContext({ name: 'types', batchInterval: 1000 });

createDirectStream(ssc, { brokers: ['b'], topics: ['t'], valueFormat: 'bytes' }).map(({ key, value, headers }) => {
  expectTypeOf(key).toEqualTypeOf<string | null>();
  expectTypeOf(value).toEqualTypeOf<Uint8Array | null>();
  expectTypeOf(headers[0]![1]).toEqualTypeOf<string | null>();
});

createKinesisStream(ssc, { streamName: 's' }).map(({ data }) => expectTypeOf(data).toEqualTypeOf<string>());
createKinesisStream(ssc, { streamName: 's', format: 'bytes' }).map(({ data }) =>
  expectTypeOf(data).toEqualTypeOf<Uint8Array>(),
);
