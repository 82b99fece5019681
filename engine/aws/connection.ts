// What all SDK clients share: endpoints, timeouts and observation.
import { NodeHttpHandler } from '@smithy/node-http-handler';

export type Service = 'dynamodb' | 's3' | 'sqs' | 'lambda' | 'cloudformation' | 'kinesis';

export interface SdkCall {
  service: Service;
  /** As in the API reference: `PutItem`. */
  operation: string;
  input: object;
}

export interface ClientOptions {
  /** By default, those of `AWS_ENDPOINT_URL_<SERVICE>` and `AWS_ENDPOINT_URL`, or else AWS's own. */
  endpoints?: Partial<Record<Service, string>>;
  /** By default, that of the environment. */
  region?: string;
  /** Sees every call once, however often the SDK sends it. */
  onCall?: (call: SdkCall) => void;
  /** Replaces each service's limit on how long a connection may be silent, in ms. */
  silenceLimit?: number;
}

interface Limits {
  /** How long a connection may be silent, in ms, before or during a reply. */
  silence: number;
  /** How long it may take, in ms, until a reply begins. */
  reply: number;
  sockets?: number;
}

const CONNECT_MS = 5000;
/**
 * A connection that lay idle, as in a frozen function, may have been dropped on the way without a word. A task sent
 * on it would wait for as long as a task may take.
 */
const IDLE_MS = 50_000;
const DEFAULT_SOCKETS = 128;

export function hasCustomEndpoint(service: Service, { endpoints }: ClientOptions): boolean {
  const { env } = process;
  return Boolean(endpoints?.[service] || env[`AWS_ENDPOINT_URL_${service.toUpperCase()}`] || env.AWS_ENDPOINT_URL);
}

export function connection(service: Service, options: ClientOptions, limits: Limits) {
  const agent = {
    keepAlive: true,
    maxSockets: limits.sockets ?? DEFAULT_SOCKETS,
    timeout: options.silenceLimit ?? IDLE_MS,
  };
  return {
    endpoint: options.endpoints?.[service],
    ...(options.region !== undefined && { region: options.region }),
    requestHandler: new NodeHttpHandler({
      connectionTimeout: CONNECT_MS,
      socketTimeout: options.silenceLimit ?? limits.silence,
      requestTimeout: limits.reply,
      // Without this, a request that is overdue only draws a warning.
      throwOnRequestTimeout: true,
      httpAgent: agent,
      httpsAgent: agent,
    }),
  };
}

/** A plugin for `client.middlewareStack.use`. */
export function observer(service: Service, { onCall }: ClientOptions) {
  const middleware =
    <Args extends { input: object }, Result>(next: (args: Args) => Result, context: { commandName?: string }) =>
    (args: Args): Result => {
      onCall?.({ service, operation: (context.commandName ?? '').replace(/Command$/, ''), input: args.input });
      return next(args);
    };
  return {
    applyToStack(stack: { add(added: typeof middleware, options: { step: 'initialize' }): void }): void {
      if (onCall) stack.add(middleware, { step: 'initialize' });
    },
  };
}

export function lazily<T>(make: () => T): () => T {
  let made: T | undefined;
  return () => (made ??= make());
}
