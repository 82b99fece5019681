/** An environment in which no AWS tool can find real AWS, or real credentials. */
import { devNull } from 'node:os';
import { usageError } from '../engine/errors.ts';

/** An address and not a name, which could resolve to anywhere. */
export function checkEndpoint(endpoint: string): string {
  const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined;
  if (url?.hostname === 'localhost') url.hostname = '127.0.0.1';
  if (url?.protocol === 'http:' && /^(127(\.\d+){3}|\[::1\])$/.test(url.hostname)) return url.origin;
  throw usageError(`${endpoint} is not an emulator on this machine. Give a URL such as http://127.0.0.1:4566.`);
}

export function emulatorEnvironment(endpoint: string, from = process.env): NodeJS.ProcessEnv {
  const harmless = Object.entries(from).filter(([name]) => !/^(AWS|AMAZON|CDK)_|_PROXY$/i.test(name));
  return {
    ...Object.fromEntries(harmless),
    AWS_ENDPOINT_URL: checkEndpoint(endpoint),
    AWS_REGION: 'us-east-1',
    AWS_ACCESS_KEY_ID: 'test',
    AWS_SECRET_ACCESS_KEY: 'test',
    AWS_CONFIG_FILE: devNull,
    AWS_SHARED_CREDENTIALS_FILE: devNull,
    AWS_EC2_METADATA_DISABLED: 'true',
    CDK_DISABLE_CLI_TELEMETRY: 'true',
    CDK_DISABLE_VERSION_CHECK: 'true',
  };
}
