// Installs what is missing and builds, so that `npm start` and `npm test` work in a fresh clone.
import { isBuilt } from './build-record.mjs';
import { installMissing } from './install.mjs';

await installMissing({ withTools: !process.argv.includes('--to-run') });
if (!isBuilt()) {
  console.error('Building…');
  await import('./build.mjs');
}
