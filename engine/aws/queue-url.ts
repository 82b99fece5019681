/** A VPC endpoint puts its own name first. */
const CURRENT_HOST = /(?:^|\.)sqs(?:-fips)?\.([a-z0-9-]+)\.(?:vpce\.)?(?:amazonaws\.|api\.aws)/;
/** Older SDKs and command lines still give URLs of this form. */
const LEGACY_HOST = /^([a-z0-9-]+)\.queue\.amazonaws\.com/;

/** `undefined` if the URL does not say. */
export function regionOfQueue(url: string): string | undefined {
  const { hostname } = new URL(url);
  if (hostname === 'queue.amazonaws.com') return 'us-east-1';
  return (CURRENT_HOST.exec(hostname) ?? LEGACY_HOST.exec(hostname))?.[1];
}
