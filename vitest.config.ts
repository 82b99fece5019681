import { readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const { paths } = JSON.parse(readFileSync(new URL('tsconfig.json', import.meta.url), 'utf8')).compilerOptions;

// Suites that need Java, Python, a browser or minutes live in test/long/, and each has its own npm script.
const long = process.env.MILLRACE_SUITE;

export default defineConfig({
  resolve: {
    alias: Object.entries<string[]>(paths).map(([name, [source]]) => ({
      find: new RegExp(`^${name}$`),
      replacement: fileURLToPath(new URL(source!, import.meta.url)),
    })),
  },
  test: {
    include: long ? [`test/long/${long}/**/*.test.ts`] : ['**/*.test.ts'],
    exclude: ['**/node_modules/**', 'dist/**', '.cache/**', ...(long ? [] : ['test/long/**'])],
    globalSetup: long === 'kafka' ? ['test/long/kafka/setup.ts'] : [],
    testTimeout: long ? 600_000 : 60_000,
    hookTimeout: long ? 600_000 : 60_000,
    maxWorkers: 2,
    env: {
      // A call that forgets its emulator meets a closed loopback port, never AWS.
      AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
      AWS_ACCESS_KEY_ID: 'test',
      AWS_SECRET_ACCESS_KEY: 'test',
      AWS_REGION: 'us-east-1',
      AWS_EC2_METADATA_DISABLED: 'true',
    },
  },
});
