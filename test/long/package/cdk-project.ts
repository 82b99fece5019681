// What a user adds to a project that `cdk init` made, which is CommonJS.
import { manifest } from '../../../engine/loader/this-package.ts';

export const ENTRY_POINTS = Object.keys(manifest.exports)
  .filter((subpath) => !subpath.endsWith('.json'))
  .map((subpath) => `millrace${subpath.slice(1)}`);

const IMPORT_ALL = ENTRY_POINTS.map((name, i) => `import * as entry${i} from '${name}';`).join('\n');

export const CDK_PROJECT = {
  'lib/stop-words.txt': 'the',
  'lib/count.ts': `import type { DStream } from 'millrace';

export const count = (words: DStream<string>) =>
  words.map((word): [string, number] => [word, 1]).updateStateByKey((ones, total: number = 0) => total + ones.length, { id: 'totals' });
`,
  'lib/pipeline.ts': `import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { StreamingContext } from 'millrace';
import { count } from './count';

if (require('millrace').StreamingContext !== StreamingContext) throw new Error('Two engines');
const file = join(__dirname, 'stop-words.txt');
const stopWord = readFileSync(file, 'utf8');
const ssc = new StreamingContext({ name: 'words', batchInterval: 10_000, files: [file] });
count(ssc.sqsStream().filter((word) => word !== stopWord)).print();
export default ssc;
`,
  'lib/shop-stack.ts': `import { join } from 'node:path';
import { Stack, type StackProps } from 'aws-cdk-lib';
import type { Construct } from 'constructs';
import { StreamingPipeline } from 'millrace/cdk';

export class ShopStack extends Stack {
  constructor(scope: Construct, id: string, props?: StackProps) {
    super(scope, id, props);
    new StreamingPipeline(this, 'Pipeline', { entry: join(__dirname, 'pipeline.ts') });
  }
}
`,
  // It goes through all that the engine loads lazily: the local ports, Parquet both ways, and the reader of state.
  'lib/embedded.ts': `import { join } from 'node:path';
import { StreamingContext } from 'millrace';
import { openState } from 'millrace/state';
import { count } from './count';

export async function countThroughParquet(folder: string) {
  const ssc = new StreamingContext({ name: 'embedded', batchInterval: 100 });
  ssc.checkpoint(join(folder, 'data'));
  ssc.queueStream([[{ word: 'é' }, { word: 'é' }]]).saveAsTable(join(folder, 'table'), { format: 'parquet' });
  const rows = ssc.fileStream<{ word: string }>(join(folder, 'table'), { format: 'parquet' });
  count(rows.map(({ word }) => word)).foreachRDD(async (rdd) => {
    if ((await rdd.count()) > 0) void ssc.stop({ graceful: true });
  });
  await ssc.start();
  await ssc.awaitTermination();
  const state = await openState({ name: 'embedded', dataDir: join(folder, 'data') });
  return state.get('totals', 'é').finally(() => state.close());
}
`,
  'bin/embedded.ts': `import { countThroughParquet } from '../lib/embedded';

void countThroughParquet(process.argv[2]).then((total) => console.log('total', total));
`,
  'test/shop.test.ts': `import { mkdtempSync } from 'node:fs';
import { App } from 'aws-cdk-lib';
import { Template } from 'aws-cdk-lib/assertions';
import { MillraceError } from 'millrace';
import { runBatches } from 'millrace/testing';
import { count } from '../lib/count';
import { countThroughParquet } from '../lib/embedded';
import { ShopStack } from '../lib/shop-stack';
${IMPORT_ALL}

jest.setTimeout(120_000);

test('every entry point loads, and those with the error class have the same one', () => {
  const entries: object[] = [${ENTRY_POINTS.map((_, i) => `entry${i}`).join(', ')}];
  for (const entry of entries) expect(Object.keys(entry)).not.toEqual([]);
  const classes = entries.map((entry) => Reflect.get(entry, 'MillraceError')).filter(Boolean);
  expect(classes.length).toBeGreaterThan(1);
  for (const each of classes) expect(each).toBe(MillraceError);
});

test('runBatches', async () => {
  const output = await runBatches({ batchInterval: 1000, inputs: [[['a', 'a'], ['a']]], restartAfter: [1] }, (_, words) => count(words));
  expect(output.map(({ records }) => records)).toEqual([[['a', 2]], [['a', 3]]]);
});

test('a run in this process', async () => {
  expect(await countThroughParquet(mkdtempSync('run-'))).toBe(2);
});

test('the construct', () => {
  Template.fromStack(new ShopStack(new App(), 'Shop')).resourceCountIs('AWS::Lambda::Function', 3);
});
`,
};

/** As earlier versions of `cdk init` wrote them, with ts-jest and ts-node. They check the declarations of packages too. */
export const EARLIER_SETTINGS = {
  'jest.config.js': `module.exports = { testEnvironment: 'node', roots: ['<rootDir>/test'], transform: { '^.+\\\\.tsx?$': 'ts-jest' } };`,
  'tsconfig.json': JSON.stringify({
    compilerOptions: {
      target: 'ES2020',
      module: 'commonjs',
      lib: ['es2020', 'dom'],
      strict: true,
      typeRoots: ['./node_modules/@types'],
    },
    exclude: ['node_modules', 'cdk.out'],
  }),
};

export const ONE_ENGINE = `const { strictEqual } = require('node:assert');
(async () => {
  for (const name of ${JSON.stringify(ENTRY_POINTS)}) {
    for (const [key, value] of Object.entries(await import(name))) strictEqual(require(name)[key], value);
  }
  console.log(process.version);
})();
`;
