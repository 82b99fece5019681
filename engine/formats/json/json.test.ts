import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { FileRig } from '../../../test/support/file-rig.ts';
import { contentOf, DEAD_LETTER, distinct, everyReading, fuzzing, readFile } from '../../../test/support/formats.ts';
import { encodingOf } from '../encoding.ts';
import { Utf8 } from '../utf8.ts';
import { picker } from './fields.ts';
import { isJson, jsonParser } from './parse.ts';
import { QuickPicker } from './quick-picker.ts';
import { JsonScanner } from './scanner.ts';
import { jsonValues } from './values.ts';

const JSON_ = { format: 'json' } as const;
const JSONL = { format: 'jsonl' } as const;
const IDS = [{ id: 1 }, { id: 2 }, { id: 3 }];

const text = fc.string({ unit: fc.constantFrom(...Array.from('a"\\{}[],: \né語😀\u5C22')), maxLength: 4 });
const { value } = fc.letrec<{ value: unknown }>((tie) => ({
  value: fc.oneof(
    { maxDepth: 4, depthSize: 'small' },
    fc.oneof(text, fc.constantFrom(null, true, false, 0, -1.5e-7, 42)),
    fc.array(tie('value'), { maxLength: 3 }),
    fc.dictionary(fc.oneof(text, fc.constantFrom('a', 'b', '__proto__')), tie('value'), { maxKeys: 3 }),
  ),
}));
const valueText = fc
  .tuple(value, fc.constantFrom('', '', ' ', '\t'))
  .map(([each, gap]) => JSON.stringify(each, null, gap));
const run = fc.array(fc.tuple(valueText, fc.constantFrom('', ' ', '\n', '\r\n', '\r')), { minLength: 1, maxLength: 3 });
/** A word needs something after it. */
const joined = (values: [string, string][]) =>
  values.map(([json, gap]) => json + (gap || (/\w$/.test(json) ? ' ' : ''))).join('');
const mutation = fc.tuple(fc.nat(), fc.nat(2), fc.constantFrom('', ...Array.from('"\\{}[],:\n0e\t.-u é')));
const mutated = (json: string, [at, removed, added]: [number, number, string]) =>
  (json.slice(0, at % json.length) + added + json.slice((at % json.length) + removed)).toWellFormed();

describe('fuzzing', () => {
  test('values are those of JSON.parse, wherever chunks and ranges end', () =>
    fc.assert(
      fc.asyncProperty(run, fc.constantFrom('utf8', 'utf16le'), async (values, encoding) => {
        const records = values.flatMap(([json]): unknown => JSON.parse(json));
        const outcomes = await everyReading(Buffer.from(`\uFEFF${joined(values)}`, encoding), JSON_);
        expect(distinct(outcomes)).toEqual([{ records, rejected: [] }]);
      }),
      fuzzing(30),
    ));

  test('damaged text gives one outcome wherever they end, and is never taken for whole', () =>
    fc.assert(
      fc.asyncProperty(fc.array(valueText, { minLength: 1, maxLength: 3 }), mutation, async (values, change) => {
        const json = mutated(`{"a":[${values.join()}]}`, change);
        const bytes = Buffer.from(`{}\n{}\n{}\n[${json},\n${json}]\n${json}\n{}`);
        const [outcome, other] = distinct(await everyReading(bytes, JSON_));
        expect(other).toBeUndefined();
        expect(outcome!.rejected.length === 0).toBe(isJson(json));
      }),
      fuzzing(12),
    ));

  test('fields gives what JSON.parse and a choice give, and accepts nothing more', () => {
    const fields = ['a', 'b', '"', 'é', '\\', '"}); throw 1; ({', '0', '__proto__', 'a'];
    const pick = picker(fields);
    const name = fc.oneof(
      fc.oneof(text, fc.constantFrom(...fields)).map((key) => JSON.stringify(key)),
      fc.constant('"\\u0061"'),
    );
    const scalar = fc.oneof(
      fc.constantFrom(
        '0',
        '-0',
        '0.5',
        '1e3',
        '1E+3',
        '-12.5e-1',
        '999999999999999',
        '0.12345678901234567',
        '1e999',
        '7',
        '10',
      ),
      fc.integer().map(String),
      fc.oneof(fc.uuid(), fc.string(), fc.string({ unit: 'binary' })).map((each) => JSON.stringify(each)),
    );
    const gap = fc.constantFrom('', '', '', ' ', '\t\r\n');
    const member = fc.tuple(gap, name, gap, fc.constant(':'), gap, fc.oneof(valueText, scalar), gap);
    let parsed = 0;
    // Node 24 takes an escaped name for one with a backslash that it has seen in that place. A new first name prevents it.
    const parse = (json: string): unknown => JSON.parse(json.replace('{', `{"first ${parsed++}":0,`));
    /** What lies around the text must make no difference. */
    const pickAmid = (quick: QuickPicker, json: string, after: string) =>
      quick.pick(new Utf8(Buffer.from(`{"${json}${after}`)), 2, 2 + Buffer.byteLength(json));
    fc.assert(
      fc.property(
        fc.array(member, { minLength: 1, maxLength: 4 }),
        fc.array(mutation, { minLength: 10, maxLength: 10 }),
        fc.constantFrom('', '}', '"}', '1}', '\n]}'),
        fc.array(fc.oneof(valueText, scalar), { minLength: 4, maxLength: 4 }),
        (members, changes, after, others) => {
          const whole = `{${members.map((parts) => parts.join('')).join(',')}}`;
          const quick = new QuickPicker(fields);
          expect(pickAmid(quick, whole, after)).toBeDefined();
          const cuts = changes.map(([at]) => whole.slice(0, at % whole.length).toWellFormed());
          const alike = `{${members.map((parts, i) => parts.with(5, others[i]!).join('')).join(',')}}`;
          for (const json of [whole, alike, ...changes.map((change) => mutated(whole, change)), ...cuts]) {
            const record = pickAmid(quick, json, after);
            if (!record) continue;
            expect(Object.entries(record)).toStrictEqual(Object.entries(pick(parse(json))));
          }
        },
      ),
      fuzzing(300),
    );
  });

  test('with fields, lines end where they do without', () =>
    fc.assert(
      fc.asyncProperty(
        fc.array(
          fc.tuple(
            fc.constantFrom('{"a":1}', '{"a":"é"}', '{"a":', '2}', '', ' '),
            fc.constantFrom('\n', '\r\n', '\r'),
          ),
          { maxLength: 6 },
        ),
        async (lines) => {
          const bytes = Buffer.from(`{"a":0}\n{"a":0}\n${lines.flat().join('')}`);
          const outcomes = async (options: object) => distinct(await everyReading(bytes, { ...JSONL, ...options }));
          expect(await outcomes({ fields: ['a'] })).toEqual(await outcomes({}));
        },
      ),
      fuzzing(8),
    ));

  test('big integers are exact wherever they stand, and nothing else changes', () => {
    const parse = jsonParser({ bigIntegers: 'bigint' });
    const integer = fc.oneof(fc.bigInt(-(2n ** 70n), 2n ** 70n), fc.bigInt(2n ** 53n - 2n, 2n ** 53n + 2n));
    fc.assert(
      fc.property(integer, text, (n, around) => {
        const [key, exact] = [`${around}${n}${around}`, Number.isSafeInteger(Number(n)) ? Number(n) : n];
        const json = `{${JSON.stringify(key)}:[${n},${JSON.stringify(key)},${n}.0,0.${n < 0 ? -n : n}],"__proto__":${n}}`;
        const list = [exact, key, Number(n), Number(`0.${n < 0 ? -n : n}`)];
        const record = parse(json, { wants: () => false, tell() {} }) as object;
        expect(new Map(Object.entries(record))).toEqual(
          new Map<string, unknown>([
            [key, list],
            ['__proto__', exact],
          ]),
        );
      }),
      fuzzing(300),
    );
  });
});

test.each([
  ['one array', (rows: object[]) => JSON.stringify(rows)],
  ['an indented array', (rows: object[]) => JSON.stringify(rows, null, 2)],
  ['values end to end', (rows: object[]) => rows.map((row) => JSON.stringify(row)).join('')],
  ['a gzipped array', (rows: object[]) => gzipSync(JSON.stringify(rows))],
])('%s is divided among batches', async (_, write) => {
  const rows = Array.from({ length: 4000 }, (_each, id) => ({ id, text: 'a "},{" é' }));
  const { batches, records } = await readFile(write(rows), JSON_, { maxBatchBytes: 30_000 });
  expect(JSON.stringify(records)).toBe(JSON.stringify(rows));
  expect(batches.length).toBeGreaterThan(4);
});

test('the second byte of a Shift JIS character is no backslash', async () => {
  const bytes = Buffer.from('{"a":"\x95\x5C"}{"a":"\x83\x7D"}', 'latin1');
  const outcomes = await everyReading(bytes, { ...JSON_, encoding: 'shift_jis' });
  expect(distinct(outcomes)).toEqual([{ records: [{ a: '表' }, { a: 'マ' }], rejected: [] }]);
});

test('a file that is being written is cut only after a whole record', async () => {
  const reach = async (json: string) =>
    (await (await jsonValues(undefined, {}).open(contentOf(Buffer.from(json)))).advance(0, { bytes: 99, isOpen: true }))
      .offset;
  const texts = ['{}{', '{}\n', '1\n23', '[1,2', '[1,2,', '[1,2]'];
  expect(await Promise.all(texts.map(reach))).toEqual([2, 3, 1, 3, 3, 5]);
});

test.each([
  ['{"id":1}\n{"id":"cut\n{"id":2}', '{"id":"cut', 'cut short', 'line 2, byte 9'],
  ['{"id":1}{"id":2}{"id":{"x":3}', '{"id":{"x":3}', 'cut short', 'line 1, byte 16'],
  ['[{"id":1},\r\n{"id":NaN},{"id":2}]', '{"id":NaN}', 'holds NaN, which Python', 'line 2, byte 12'],
  ['[{"id":1},{"id":2},', '', 'cut short', 'line 1, byte 19'],
  ['[{"id":1},{"id":2},]', '', 'a comma with no element', 'line 1, byte 19'],
  ['{"id":1}\n200 GET {"id":9}\n  "x"\n{"id":2}', '200 GET {"id":9}\n  "x"', 'not JSON', 'line 2, byte 9'],
])('in %j only the broken part is a dead letter', async (json, record, error, position) => {
  const { rig, records } = await readFile(json, JSON_, DEAD_LETTER);
  expect(records).toEqual([{ id: 1 }, { id: 2 }]);
  expect(await rig.deadLetters()).toMatchObject([
    { record, error: expect.stringContaining(error), position: `in/file, ${position}` },
  ]);
});

test('in JSON Lines a record that is torn after a comma is two dead letters, but an indented one is refused', async () => {
  const around = (json: string) => `{"id":1}\n{"id":2}\n${json}\n{"id":3}\n`;
  const { rig, records } = await readFile(around('{"a": 1,\n "b": 2}'), JSONL, DEAD_LETTER);
  expect(records).toEqual(IDS);
  expect(await rig.deadLetters()).toMatchObject([{ record: '{"a": 1,' }, { record: ' "b": 2}' }]);
  for (const value of [{ a: [1] }, { a: 1, b: 2 }]) {
    await expect(readFile(around(JSON.stringify(value, null, 1)), JSONL, DEAD_LETTER)).rejects.toThrow(
      'spread over lines',
    );
  }
});

test.each(['NaN', '-Infinity'])("Python's %s is named in JSON Lines", async (word) => {
  await expect(readFile(`{"NaN":"Infinity","x":${word}}\n`, JSONL)).rejects.toThrow(
    `line 1: it holds ${word}, which Python`,
  );
});

describe('a file of another kind halts under both policies, and is read by the format that the message names', () => {
  const lines = IDS.map((row) => JSON.stringify(row));
  const long = Array.from({ length: 9000 }, (_, id) => ({ id }));
  test.each([
    ['an indented array', JSONL, JSON.stringify(IDS, null, 2), IDS],
    ['an array with an element on each line', JSONL, `[${lines.join(',\n')}]\n`, IDS],
    ['indented values', JSONL, IDS.map((row) => JSON.stringify(row, null, 1)).join('\n'), IDS],
    ['an indented value further on', JSONL, `${lines[0]}\n{\n "id": 2\n}\n${lines[2]}`, IDS],
    [
      'a long value with no indent',
      JSONL,
      `{\n"a":[\n${long.map((row) => JSON.stringify(row)).join(',\n')}\n]}`,
      [{ a: long }],
    ],
    ['values end to end', JSONL, lines.join(''), IDS],
    ['CSV, as JSON Lines', JSONL, 'a,b\n1,2\n', [{ a: '1', b: '2' }]],
    ['CSV, as JSON', JSON_, '1,2\n3,4\n', [{ 1: '3', 2: '4' }]],
    ['JSON Lines, as CSV', { format: 'csv' }, lines.join('\n'), IDS],
    ['JSON, as Parquet', { format: 'parquet' }, lines.join('\n'), IDS],
  ] as const)('%s', async (_, options, content, records) => {
    const { message } = (await readFile(content, options, DEAD_LETTER).catch((error: unknown) => error)) as Error;
    const format = /^Cannot read in\/file: .*format: '(\w+)'/.exec(message)![1] as 'json';
    expect((await readFile(content, { format })).records).toEqual(records);
  });

  test.each([
    ['// exported\n{"id":1}\n', 'outside any value. Take that out.'],
    ['2026 GET /\n', 'it is not JSON'],
    ['[INFO] started\n[INFO] done\n', 'it is not JSON'],
    ['{"id":1},\n{"id":2}\n', 'Put its values between [ and ]'],
    ['<?xml version="1.0"?>\n<a>\n1\n</a>', 'it is XML'],
  ])('%j', async (content, message) => {
    await expect(readFile(content, JSON_, DEAD_LETTER)).rejects.toThrow(message);
  });

  test.each(['{"id":\n', '{\n', '[1,\n', 'banner\n'])(
    'but the broken first line %j is only a dead letter',
    async (line) => {
      expect((await readFile(line + lines.join('\n'), JSONL, DEAD_LETTER)).records).toEqual(IDS);
    },
  );
});

describe.each([JSON_, JSONL])('with %j', (options) => {
  const json = '{"id":1234567890123456789,"n":1,"s":"1234567890123456789"}\n'.repeat(2);

  test('a rounded integer is warned of once, unless it is kept or is not wanted', async () => {
    expect((await readFile(json, options, { maxRate: 1 })).warnings).toEqual([
      expect.stringMatching(/^in\/file holds 1234567890123456789, .*bigIntegers/),
    ]);
    const chosen = await readFile(json, { ...options, fields: ['s', 'absent'] });
    expect([chosen.records[0], chosen.warnings]).toEqual([{ s: '1234567890123456789' }, []]);
    const exact = await readFile(json, { ...options, fields: ['id', 'n'], bigIntegers: 'bigint' });
    expect([exact.records[0], exact.warnings]).toEqual([{ id: 1234567890123456789n, n: 1 }, []]);
  });
});

test('a value that is too deep or too long is refused as soon as it is', async () => {
  await expect(readFile('['.repeat(100_000), JSON_, DEAD_LETTER)).rejects.toThrow(
    'deeper than the limit of 1000 levels',
  );
  const scanner = new JsonScanner('huge', encodingOf('utf-8'), 0);
  const megabyte = Buffer.alloc(2 ** 20, 'x');
  scanner.push(Buffer.from('{"a":"'));
  expect(() => Array.from({ length: 64 }, () => scanner.push(megabyte))).toThrow(
    'at byte 0 is longer than the limit of 64 MiB',
  );
});

test('metadata gives the path and its Hive folders', async () => {
  const rig = new FileRig();
  const path = 'in/dt=2026-12-20/x/a%3Db=caf%C3%A9 100%/gone=__HIVE_DEFAULT_PARTITION__/n=1.json';
  await rig.put(path, '1 2');
  await rig.start((ssc) => ssc.fileStream('in/dt=*', { ...JSON_, metadata: true }));
  const partition = { dt: '2026-12-20', 'a=b': 'café 100%', gone: null };
  expect(await rig.tick()).toEqual([1, 2].map((each) => ({ value: each, path, partition })));
});
