// Compiles the package into dist/.
import { execFileSync } from 'node:child_process';
import { chmodSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { buildCommonJs } from './build-commonjs.mjs';
import { buildDashboard } from './build-dashboard.mjs';
import { recordingBuild } from './build-record.mjs';

const root = join(import.meta.dirname, '..');
const finish = recordingBuild();

rmSync(join(root, 'dist'), { recursive: true, force: true });
execFileSync(process.execPath, [join(root, 'node_modules/typescript/bin/tsc'), '-p', 'tsconfig.build.json'], {
  cwd: root,
  stdio: 'inherit',
});
chmodSync(join(root, 'dist/cli/main.js'), 0o755);
await Promise.all([buildCommonJs(), buildDashboard()]);
finish();
