import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gunzipSync, inflateRawSync } from 'node:zlib';
import { describe, expect, test } from 'vitest';
import { askDuckDb, queryRows } from '../../../test/support/duckdb.ts';
import { FileRig } from '../../../test/support/file-rig.ts';
import { temporaryFolder } from '../../../test/support/temporary-folder.ts';
import { type DStream, type ParquetOptions, StreamingContext } from '../../index.ts';
import { parquetFormat } from '../../formats/parquet-writer.ts';

async function save(records: unknown[], output: (stream: DStream<unknown>) => void, settings = {}) {
  const build = (ssc: StreamingContext) => {
    const stream = ssc.queueStream([records as object[]]);
    output(stream);
    return stream;
  };
  const rig = await new FileRig().start(build, { partitions: 1, ...settings });
  await rig.tick();
  return rig;
}

test('a hundred idle batches and then one record leave one data file', async () => {
  const rig = await new FileRig().start((ssc) => {
    const lines = ssc.textFileStream('in');
    lines.countByValue().saveAsTextFiles('out/counts');
    return lines;
  });
  for (let batch = 0; batch < 100; batch++) await rig.tick();
  await rig.put('in/a', 'word');
  await rig.tick();
  expect(await rig.paths('out/')).toEqual(['out/counts-101000/_SUCCESS', 'out/counts-101000/part-00000']);
  expect(await rig.text('out/counts-101000/part-00000')).toBe('(word,1)\n');
});

describe('gzip', () => {
  test("is an option after the suffix, or in the suffix's place", async () => {
    const rig = await save([['é', 1]], (stream) => {
      stream.saveAsTextFiles('text', { gzip: true });
      stream.saveAsJsonFiles('json', 'jsonl', { gzip: true });
      stream.saveAsJsonFiles('plain', undefined, { gzip: false });
      expect(() => stream.saveAsTextFiles('x', { zip: true } as never)).toThrow('no option "zip"');
    });
    expect(gunzipSync(await rig.bytes('text-1000/part-00000.gz')).toString()).toBe('(é,1)\n');
    expect(gunzipSync(await rig.bytes('json-1000.jsonl/part-00000.gz')).toString()).toBe('["é",1]\n');
    expect(await rig.text('plain-1000/part-00000')).toBe('["é",1]\n');
  });

  test('makes one member of a large part', async () => {
    const lines = Array.from({ length: 3000 }, (_, n) => `${n} `.repeat(100));
    const rig = await save(lines, (stream) => stream.saveAsTextFiles('out', { gzip: true }));
    const bytes = await rig.bytes('out-1000/part-00000.gz');
    expect(gunzipSync(bytes).toString()).toBe(`${lines.join('\n')}\n`);
    expect(inflateRawSync(bytes.subarray(10)).equals(gunzipSync(bytes))).toBe(true);
  });
});

describe('object files', () => {
  const odd = [
    undefined,
    -0,
    Number.NaN,
    2n ** 70n,
    new Date(5),
    new Map([[1, new Set(['😀'])]]),
    Uint8Array.of(1),
    '\uD800',
  ];
  const records = [...odd, ...Array.from({ length: 3000 }, (_, n) => [n, { n }])];
  const written = async () =>
    (await save(records, (stream) => stream.saveAsObjectFiles('out/all'))).bytes('out/all-1000/part-00000');
  const readBack = async (
    bytes: Buffer | string,
    build: (ssc: StreamingContext) => DStream<unknown>,
    settings = {},
  ) => {
    const rig = new FileRig();
    await rig.put('out/all-1000/part-00000', bytes);
    return (await rig.start(build, settings)).catchUp();
  };
  const asStream = (ssc: StreamingContext) => ssc.fileStream('out/all-*', { format: 'object' });

  test('come back exactly as a stream, a few frames at a time', async () => {
    const batches = await readBack(await written(), asStream, { maxBatchBytes: 100 });
    expect(batches.length).toBeGreaterThan(1);
    expect(batches.flat()).toEqual(records);
  });

  test('come back exactly as a static data set', async () => {
    const build = (ssc: StreamingContext) => ssc.queueStream([[0]]).transform(() => ssc.objectFile('out'));
    expect(await readBack(await written(), build)).toEqual([records]);
  });

  test('are refused by name when they are cut short, or are something else', async () => {
    await expect(readBack((await written()).subarray(0, -1), asStream)).rejects.toThrow(
      'part-00000 is damaged: it is cut short',
    );
    await expect(readBack('some lines of text', asStream)).rejects.toThrow(
      /part-00000 .*Only what saveAsObjectFiles wrote/,
    );
  });
});

describe('Parquet, as DuckDB reads it', () => {
  async function query(bytes: Buffer, sql = 'from read_parquet($1)') {
    const file = join(temporaryFolder(), 'part');
    writeFileSync(file, bytes);
    const result = await askDuckDb(sql, [file]);
    return { rows: result.getRowObjectsJS(), types: result.columnTypes().map((type) => type.alias ?? String(type)) };
  }
  const saved = (records: unknown[], options: ParquetOptions = {}, settings = {}) =>
    save(records, (stream) => stream.saveAsParquetFiles('out', options), settings);
  const through = async (records: unknown[], options?: ParquetOptions) =>
    query(await (await saved(records, options)).bytes('out-1000/part-00000'));

  test('has a column for each field, of the type that its values have', async () => {
    const full = {
      s: '😀\0',
      n: 1,
      big: 2n ** 63n - 1n,
      is: false,
      at: new Date(-1),
      raw: Buffer.of(0, 255),
      deep: { a: [2n ** 64n] },
    };
    const { rows, types } = await through([{ s: null, n: 0.1 }, full]);
    expect(types).toEqual(['VARCHAR', 'DOUBLE', 'BIGINT', 'BOOLEAN', 'TIMESTAMP WITH TIME ZONE', 'BLOB', 'JSON']);
    expect(rows[0]).toEqual({ s: null, n: 0.1, big: null, is: null, at: null, raw: null, deep: null });
    expect({ ...rows[1], raw: Buffer.from(rows[1]!.raw as Uint8Array) }).toEqual({
      ...full,
      deep: '{"a":[18446744073709551616]}',
    });
  });

  test('has key and value for pairs, in the types given', async () => {
    const { rows } = await through(
      [
        ['a', 1],
        ['b', 2 ** 40],
      ],
      { schema: { key: 'string', value: 'int64' } },
    );
    expect(rows).toEqual([
      { key: 'a', value: 1n },
      { key: 'b', value: 2n ** 40n },
    ]);
  });

  test('keeps every double, also when they repeat', async () => {
    const numbers = Array.from({ length: 50 }, () => [0, -0, Number.NaN, -Infinity, 1e308]).flat();
    expect((await through(numbers)).rows.map(({ value }) => value)).toEqual(numbers);
  });

  test.each([
    [[{ a: 1 }, { a: 'x' }], undefined, `the double column "a" cannot hold 'x'. The schema was inferred`],
    [[{ a: 1.5 }], { a: 'int64' }, 'the int64 column "a" cannot hold 1.5'],
    [[{ a: 2 ** 31 }], { a: 'int32' }, 'the int32 column "a" cannot hold 2147483648'],
    [[{ a: 2n ** 63n }], undefined, 'the int64 column "a" cannot hold'],
    [[{ a: '\uD800' }], undefined, 'the string column "a" cannot hold'],
    [[{ a: 1, b: 2 }], { a: 'double' }, 'the schema has no column "b"'],
    [[{}], undefined, 'it has no fields'],
  ] as const)('refuses %o with the schema %o', async (records, schema, message) => {
    await expect(saved([...records], { schema })).rejects.toThrow(message);
  });

  test('has no trace of a record that was dead-lettered', async () => {
    const rig = await saved([{ a: 1 }, { b: 1, a: 'x' }, { a: 3 }], {}, { onRecordError: 'dead-letter' });
    expect((await query(await rig.bytes('out-1000/part-00000'))).rows).toEqual([{ a: 1 }, { a: 3 }]);
    expect(await rig.deadLetters()).toMatchObject([{ record: { b: 1, a: 'x' } }]);
  });

  test('leaves memory a row group at a time', async () => {
    const chunks: Uint8Array[] = [];
    const encoder = parquetFormat(undefined).open((bytes) => chunks.push(bytes));
    const text = 'x'.repeat(100_000);
    for (let n = 0; n < 400; n++) {
      encoder.write({ n, text });
      await encoder.catchUp!();
    }
    expect(chunks).toHaveLength(2);
    await encoder.end();
    const { rows } = await query(
      Buffer.concat(chunks),
      'select sum(n) n, min(length(text)) length from read_parquet($1)',
    );
    expect(rows).toEqual([{ n: 79_800, length: 100_000n }]);
  });

  test('leaves the type of a column of nulls to the other batches', async () => {
    const folder = temporaryFolder();
    for (const [i, amounts] of [[null], [2.5, 10]].entries()) {
      const rig = await saved(amounts.map((amount) => ({ amount })));
      writeFileSync(join(folder, `${i}`), await rig.bytes('out-1000/part-00000'));
    }
    const sql = `select max(amount) most, count(*) n from read_parquet('${folder}/*', union_by_name = true)`;
    expect(await queryRows(sql)).toEqual([{ most: 10, n: 3n }]);
  });

  test.each(['late', 2.5, true, 7n])('takes %o in a column that a whole row group left null', async (late) => {
    const chunks: Uint8Array[] = [];
    const encoder = parquetFormat(undefined).open((bytes) => chunks.push(bytes));
    for (let n = 0; n < 20; n++) encoder.write({ late: null, padding: new Uint8Array(n === 19 ? 2 ** 24 : 0) });
    await encoder.catchUp!();
    expect(chunks).toHaveLength(1);
    encoder.write({ late });
    await encoder.end();
    const { rows } = await query(Buffer.concat(chunks), 'select late from read_parquet($1)');
    expect(rows.map((row) => row.late)).toEqual([...Array(20).fill(null), late]);
  });

  test('refuses an unknown type at the call', () => {
    const stream = new StreamingContext({ name: 'types', batchInterval: 1000 }).queueStream([]);
    expect(() => stream.saveAsParquetFiles('out', { schema: { a: 'text' as never } })).toThrow(
      '"a" must be one of string, double',
    );
  });
});
