// Bundles the dashboard's page, with its charting library, into dist/dashboard/.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { build } from 'esbuild';

const root = join(import.meta.dirname, '..');

export function buildDashboard() {
  const licence = readFileSync(join(root, 'node_modules/uplot/LICENSE'), 'utf8');
  return build({
    absWorkingDir: join(root, 'cli/dashboard/browser'),
    entryPoints: ['index.html', 'icon.svg', 'main.ts', 'style.css'],
    outdir: join(root, 'dist/dashboard'),
    loader: { '.html': 'copy', '.svg': 'copy' },
    bundle: true,
    minify: true,
    format: 'esm',
    target: 'es2023',
    banner: { js: `/* Includes uPlot.\n\n${licence}\n*/` },
    logLevel: 'warning',
  });
}
