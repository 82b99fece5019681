import { expect, test } from 'vitest';
import { checkEndpoint, emulatorEnvironment } from './environment.ts';

test.each([
  ['http://localhost:4566/', 'http://127.0.0.1:4566'],
  ['HTTP://LOCALHOST:4566', 'http://127.0.0.1:4566'],
  ['http://127.8.9.10:1', 'http://127.8.9.10:1'],
  ['http://127.1:4566', 'http://127.0.0.1:4566'],
  ['http://[0:0:0:0:0:0:0:1]:4566', 'http://[::1]:4566'],
])('%s is the loopback address %s', (endpoint, address) => {
  expect(checkEndpoint(endpoint)).toBe(address);
});

test.each([
  'https://aws.invalid',
  'http://localhost.example.invalid:4566',
  'http://aws.localhost:4566',
  'http://127.0.0.1.invalid',
  'http://127.0.0.1@aws.invalid',
  'http://localhost:4566@aws.invalid',
  'http://aws.invalid#@127.0.0.1',
  'http://aws.invalid\\@127.0.0.1',
  'http://127.0.0.1\\@aws.invalid',
  'http://user:secret@127.0.0.1',
  'http://127.0.0.1:4566/path',
  'http://0127.0.0.1',
  'http://0.0.0.0:4566',
  'http://192.0.2.1:4566',
  'http://[::ffff:192.0.2.1]',
  'http://[::]:4566',
  'file://127.0.0.1/',
  'localhost:4566',
  '4566',
  '',
])('"%s" is refused', (endpoint) => {
  expect(() => checkEndpoint(endpoint)).toThrow('not an emulator on this machine');
  expect(() => emulatorEnvironment(endpoint)).toThrow('not an emulator on this machine');
});

test("none of the user's AWS settings reach the tools", () => {
  const names = [
    'AWS_PROFILE',
    'AWS_ACCESS_KEY_ID',
    'AWS_SESSION_TOKEN',
    'AWS_ENDPOINT_URL_S3',
    'AWS_ENDPOINT_URL_SSM',
  ];
  const more = [
    'AWS_WEB_IDENTITY_TOKEN_FILE',
    'AWS_CONTAINER_CREDENTIALS_FULL_URI',
    'CDK_DEFAULT_ACCOUNT',
    'https_proxy',
  ];
  const mine = Object.fromEntries([...names, ...more].map((name) => [name, 'mine']));
  const env = emulatorEnvironment('http://127.0.0.1:1', undefined, { ...mine, PATH: '/bin' });
  expect(Object.values(env)).not.toContain('mine');
  expect(env).toMatchObject({
    PATH: '/bin',
    AWS_ENDPOINT_URL: 'http://127.0.0.1:1',
    AWS_ENDPOINT_URL_S3: 'http://127.0.0.1:1',
  });
});
