// Deploys two examples with `millrace emulate`, feeds them and checks what comes out.
import { mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { checkEndpoint, pointAtEmulator } from '../cli/emulator/environment.ts';
import { describeFailure } from '../cli/failure.ts';
import { freeEndpoint } from './free-endpoint.ts';
import { Project } from './project.ts';
import { runScenario } from './scenario.ts';

// So that the emulator is stopped on the way out.
for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) process.on(signal, () => process.exit(1));

try {
  const { values } = parseArgs({
    // `--fire-clock` is accepted, and needless: `millrace emulate` sees to the clock.
    options: { endpoint: { type: 'string' }, emulator: { type: 'string' }, 'fire-clock': { type: 'boolean' } },
  });
  const endpoint = checkEndpoint(values.endpoint ?? (await freeEndpoint()));
  pointAtEmulator(endpoint);

  // Inside the checkout, so that its packages are found.
  const cache = join(import.meta.dirname, '..', '.cache');
  mkdirSync(cache, { recursive: true });
  const scratch = mkdtempSync(join(cache, 'deploy-'));
  const options = ['--endpoint', endpoint, ...(values.emulator ? ['--use', values.emulator] : [])];
  const words = new Project(join(scratch, 'words'), options);
  const metering = new Project(join(scratch, 'metering'), options);
  process.on('exit', () => {
    for (const project of [words, metering]) project.stop();
    rmSync(scratch, { recursive: true, force: true });
  });
  console.log(`${await runScenario(words, metering)} passed, 0 failed`);
  process.exit(0);
} catch (error) {
  process.stderr.write(describeFailure(error));
  process.exit(1);
}
