// One broker serves the whole suite.
import type { TestProject } from 'vitest/node';
import { startBroker } from './broker.ts';

declare module 'vitest' {
  interface ProvidedContext {
    addresses: Awaited<ReturnType<typeof startBroker>>['addresses'];
  }
}

export default async function setup(project: TestProject) {
  const broker = await startBroker();
  project.provide('addresses', broker.addresses);
  return () => broker.stop();
}
