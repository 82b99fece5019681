/** One connection to each broker, kept from batch to batch. */
import type { SASLOptions } from '@platformatic/kafka';
import { messageOf, MillraceError, systemClock } from '../../connector.ts';
import { Broker } from './broker.ts';
import { checkExtensions, type ConnectionSettings } from './cluster-options.ts';
import { isTimeout } from './failures.ts';
import type { Kafka } from './library.ts';
import type { SaslOptions, Secret } from './types.ts';

/** A NAT gateway drops a connection without a word after 350 s, which a frozen function would not notice. */
const MAX_IDLE_MS = 300_000;
const REQUEST_TIMEOUT_MS = 15_000;
/** How long a broker that did not answer is avoided, so that it does not hold up every batch. */
const SILENT_MS = 60_000;

export class Connections {
  readonly #kafka: Kafka;
  readonly #settings: ConnectionSettings;
  readonly #open = new Map<string, { opening: Promise<Broker>; usedAt: number }>();
  readonly #timedOutAt = new Map<string, number>();

  constructor(kafka: Kafka, settings: ConnectionSettings) {
    this.#kafka = kafka;
    this.#settings = settings;
  }

  /** `address` is `host:port`. */
  async use<T>(address: string, work: (broker: Broker) => Promise<T>): Promise<T> {
    try {
      const result = await work(await this.#to(address));
      this.#timedOutAt.delete(address);
      return result;
    } catch (error) {
      if (isTimeout(error)) this.#timedOutAt.set(address, systemClock.now());
      throw error;
    }
  }

  isSilent(address: string): boolean {
    return systemClock.now() - (this.#timedOutAt.get(address) ?? -Infinity) < SILENT_MS;
  }

  async close(): Promise<void> {
    const entries = [...this.#open.values()];
    this.#open.clear();
    await Promise.allSettled(
      entries.map(async ({ opening }) => {
        const { connection } = await opening;
        connection.socket.ref();
        await connection.close();
      }),
    );
  }

  async #to(address: string): Promise<Broker> {
    const now = systemClock.now();
    const known = this.#open.get(address);
    const entry = known ?? { opening: this.#connect(address), usedAt: now };
    this.#open.set(address, entry);
    const forget = () => this.#open.get(address) === entry && this.#open.delete(address);
    const broker = await entry.opening.catch((error: unknown) => {
      forget();
      throw error;
    });
    const { connection } = broker;
    const isLive =
      !connection.socket.destroyed && (connection.isConnected() || connection.status === 'reauthenticating');
    if (!known || (isLive && now - entry.usedAt < MAX_IDLE_MS)) {
      entry.usedAt = now;
      return broker;
    }
    forget();
    connection.socket.destroy();
    return this.#to(address);
  }

  async #connect(address: string): Promise<Broker> {
    const kafka = this.#kafka;
    const { clientId, tls, sasl } = this.#settings;
    const options = { tls, sasl: sasl && toClientSasl(sasl), requestTimeout: REQUEST_TIMEOUT_MS };
    const connection = new kafka.Connection(clientId, options);
    // Each error also fails the requests that it concerns.
    connection.on('error', () => {});
    try {
      const { host, port } = kafka.parseBroker(address);
      await connection.connect(host, port);
      const { apiKeys } = await kafka.apiVersionsV1.api.async(connection, 'millrace', '1');
      // A request's timer keeps the process alive; an idle connection should not.
      connection.socket.unref();
      return new Broker(kafka, address, connection, apiKeys);
    } catch (error) {
      connection.socket?.destroy();
      throw error;
    }
  }
}

function toClientSasl(sasl: SaslOptions): SASLOptions {
  // A function that is frozen between batches cannot sign in again on a timer.
  const common = { mechanism: sasl.mechanism, lazyReauthentication: true };
  if (sasl.mechanism !== 'OAUTHBEARER') {
    return { ...common, username: provider('username', sasl.username), password: provider('password', sasl.password) };
  }
  const extensions = provider('extensions', sasl.extensions ?? {});
  return {
    ...common,
    token: provider('token', sasl.token),
    oauthBearerExtensions: async () => checkExtensions(await extensions()),
    authBytesValidator: checkTokenReply,
  };
}

/** The client would report a secret that could not be fetched as one that the broker refused. */
function provider<T extends string | object>(name: string, secret: Secret<T>): () => Promise<T> {
  return async () => {
    try {
      return typeof secret === 'function' ? await secret() : secret;
    } catch (error) {
      const message = `The function given as sasl.${name} failed: ${messageOf(error)}. If this lasts, fix it.`;
      throw new MillraceError('transient', message, { cause: error });
    }
  };
}

/** A broker refuses a token with a reply that has no error code, only a reason. */
function checkTokenReply(reason: Buffer, done: (error: Error | null, reply?: Buffer) => void): void {
  done(reason.length > 0 ? new Error(reason.toString()) : null, reason);
}
