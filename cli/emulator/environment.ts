/** An environment in which no AWS tool can find real AWS, or real credentials. */
import { devNull } from 'node:os';
import { usageError } from '../../engine/errors.ts';

export const DEFAULT_ENDPOINT = 'http://127.0.0.1:4566';

/** Where a stack is. An emulator has every account and region. */
export interface Place {
  account: string;
  region: string;
}

export const DEFAULT_PLACE: Place = { account: '000000000000', region: 'us-east-1' };

/** Those that Millrace calls. Each has a variable that would outrank `AWS_ENDPOINT_URL`. */
const SERVICES = ['CLOUDFORMATION', 'DYNAMODB', 'KINESIS', 'LAMBDA', 'S3', 'SQS', 'STS'];

/** Gives an address and not a name, which could resolve to anywhere. */
export function checkEndpoint(endpoint: string): string {
  const url = URL.canParse(endpoint) ? new URL(endpoint) : undefined;
  if (url?.hostname === 'localhost') url.hostname = '127.0.0.1';
  const isBare = url?.href === `${url?.origin}/`;
  if (isBare && url.protocol === 'http:' && /^(127(\.\d+){3}|\[::1\])$/.test(url.hostname)) return url.origin;
  throw usageError(`${endpoint} is not an emulator on this machine. Give a URL such as ${DEFAULT_ENDPOINT}.`);
}

/** What matters is set, and not just left out, since a `.env` file that is loaded later fills in whatever is unset. */
export function emulatorEnvironment(endpoint: string, place = DEFAULT_PLACE, from = process.env): NodeJS.ProcessEnv {
  const harmless = Object.entries(from).filter(([name]) => !/^(AWS|AMAZON|CDK)_|_PROXY$/i.test(name));
  const url = checkEndpoint(endpoint);
  return {
    ...Object.fromEntries(harmless),
    ...Object.fromEntries(SERVICES.map((service) => [`AWS_ENDPOINT_URL_${service}`, url])),
    AWS_ENDPOINT_URL: url,
    AWS_IGNORE_CONFIGURED_ENDPOINT_URLS: 'false',
    AWS_REGION: place.region,
    // Both emulators take a key of twelve digits for the account's id.
    AWS_ACCESS_KEY_ID: place.account,
    AWS_SECRET_ACCESS_KEY: 'test',
    AWS_SESSION_TOKEN: '',
    AWS_PROFILE: '',
    AWS_CONFIG_FILE: devNull,
    AWS_SHARED_CREDENTIALS_FILE: devNull,
    AWS_EC2_METADATA_DISABLED: 'true',
    // For a Node that took its proxy from the environment as it started.
    NO_PROXY: '*',
    AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
    CDK_DISABLE_CLI_TELEMETRY: 'true',
    CDK_DISABLE_VERSION_CHECK: 'true',
  };
}

/** For this process's own SDK clients, and for every command that it runs. */
export function pointAtEmulator(endpoint: string, place?: Place): void {
  const env = emulatorEnvironment(endpoint, place);
  for (const name of Object.keys(process.env)) if (!(name in env)) delete process.env[name];
  Object.assign(process.env, env);
}
