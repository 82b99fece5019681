import { expect, test } from 'vitest';
import { checkEndpoint, emulatorEnvironment } from './environment.ts';

test('only a loopback address is an endpoint', () => {
  expect(checkEndpoint('http://localhost:4566/')).toBe('http://127.0.0.1:4566');
  for (const endpoint of ['https://aws.invalid', 'http://127.0.0.1.invalid', 'http://127.0.0.1@aws.invalid', '4566']) {
    expect(() => checkEndpoint(endpoint)).toThrow('not an emulator on this machine');
  }
});

test("none of the user's AWS settings reach the tools", () => {
  const mine = { AWS_PROFILE: 'mine', AWS_SESSION_TOKEN: 'mine', AWS_ENDPOINT_URL_S3: 'mine', https_proxy: 'mine' };
  const env = emulatorEnvironment('http://127.0.0.1:1', { ...mine, AWS_ACCESS_KEY_ID: 'mine', PATH: '/bin' });
  expect(Object.values(env)).not.toContain('mine');
  expect(env).toMatchObject({ PATH: '/bin', AWS_ENDPOINT_URL: 'http://127.0.0.1:1' });
});
