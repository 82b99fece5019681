// Records Spark's answers for replay.test.ts: `npm run test:spark:record`.
import { writeFileSync } from 'node:fs';
import { featuresOf, missingFeatures } from './coverage.ts';
import { generatePipeline } from './generator.ts';
import { type Answer, runOnSpark } from './oracle.ts';

const CANDIDATES = 320;
const RECORDED = 60;
const LONGEST_LINE = 2500;

const answers = await runOnSpark(Array.from({ length: CANDIDATES }, (_, seed) => generatePipeline(seed)));
const candidates = new Set(answers.filter((answer) => JSON.stringify(answer).length <= LONGEST_LINE));

// Each pick is the pipeline with the most features that are still rare among those picked.
const timesSeen = new Map<string, number>();
const worth = (answer: Answer) => featuresOf(answer).reduce((sum, name) => sum + 0.1 ** (timesSeen.get(name) ?? 0), 0);
const picked = new Set<Answer>();
while (picked.size < RECORDED) {
  const best = [...candidates].reduce((a, b) => (worth(b) > worth(a) ? b : a));
  for (const name of featuresOf(best)) timesSeen.set(name, (timesSeen.get(name) ?? 0) + 1);
  candidates.delete(best);
  picked.add(best);
}

const missing = missingFeatures([...picked]);
if (missing.length > 0) throw new Error(`The recording would lack: ${missing.join(', ')}`);
const lines = answers.filter((answer) => picked.has(answer)).map((answer) => `${JSON.stringify(answer)}\n`);
writeFileSync(new URL('recording.jsonl', import.meta.url), lines.join(''));
