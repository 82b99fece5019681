// Millrace against a recording of real Spark Streaming, so no Java is needed. `npm run test:spark:record` renews it.
import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { missingFeatures } from './coverage.ts';
import { runOnMillrace } from './interpreter.ts';
import type { Answer } from './oracle.ts';
import { comparable } from './pipeline.ts';

const recording: Answer[] = readFileSync(new URL('recording.jsonl', import.meta.url), 'utf8')
  .trim()
  .split('\n')
  .map((line) => JSON.parse(line));

test('the recording covers every transformation', () => {
  expect(missingFeatures(recording)).toEqual([]);
});

test.each(recording)("$pipeline.name gives Spark's batches", async ({ pipeline, batches }) => {
  expect(comparable(pipeline, await runOnMillrace(pipeline)), JSON.stringify(pipeline.steps)).toEqual(batches);
});
