import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { gzipped } from './gzip.ts';
import { textFormat } from './line-writers.ts';

const lines = Array.from({ length: 40_000 }, (_, i) => `${i} Zürich 東京 ${'🌊'.repeat(i % 7)}`);

async function written(format, linesBetweenPauses: number) {
  const chunks: Uint8Array[] = [];
  const encoder = format.open((bytes) => chunks.push(bytes));
  for (const [i, line] of lines.entries()) {
    encoder.write(line);
    if ((i + 1) % linesBetweenPauses === 0) await encoder.catchUp();
  }
  await encoder.end();
  return Buffer.concat(chunks);
}

test.each([1, 7, 5000])('a pause after every %i lines changes no byte, even of gzip', async (count) => {
  const text = `${lines.join('\n')}\n`;
  const packed = await written(gzipped(textFormat), count);

  expect((await written(textFormat, count)).toString()).toBe(text);
  expect(gunzipSync(packed).toString()).toBe(text);
  expect(packed.equals(await written(gzipped(textFormat), Infinity))).toBe(true);
});
