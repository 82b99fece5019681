// Two real brokers, every link to which runs through a proxy. Broker 1 is also the controller.
import { deepEqual } from 'node:assert/strict';
import { Connection, metadataV12 } from '@platformatic/kafka';
import { eventually } from '../../support/command.ts';
import { freePorts, startNode } from './broker.ts';
import { KafkaClient } from './client.ts';
import { startProxy } from './proxy.ts';

export async function startPair() {
  const ports = await freePorts(12);
  const link = async () => {
    const target = ports.pop()!;
    return Object.assign(await startProxy(ports.pop()!, target), { target: `127.0.0.1:${target}` });
  };
  const controller = await link();
  const startOne = async (id: number) => {
    const [direct, clients, replicas] = [ports.pop()!, await link(), await link()];
    const listeners = (side: 'target' | 'address') =>
      `DIRECT://127.0.0.1:${direct},CLIENTS://${clients[side]},REPLICAS://${replicas[side]}` +
      (id === 1 ? `,CONTROLLER://${controller[side]}` : '');
    const node = await startNode(
      direct,
      `process.roles=${id === 1 ? 'broker,controller' : 'broker'}
      node.id=${id}
      controller.quorum.voters=1@${controller.address}
      listeners=${listeners('target')}
      advertised.listeners=${listeners('address')}
      listener.security.protocol.map=DIRECT:PLAINTEXT,CLIENTS:PLAINTEXT,REPLICAS:PLAINTEXT,CONTROLLER:PLAINTEXT
      inter.broker.listener.name=REPLICAS
      replica.lag.time.max.ms=3000`,
    );
    return { node, direct, clients, replicas };
  };
  const [one, two] = await Promise.all([startOne(1), startOne(2)]);

  /** As broker 1, which is never cut off, has it. */
  async function metadata(topics: string[]): Promise<metadataV12.MetadataResponse> {
    const connection = new Connection('test');
    await connection.connect('127.0.0.1', one.direct);
    const asked = metadataV12.api.async(connection, topics, false);
    return asked.catch((error) => error.response).finally(() => connection.close());
  }
  const awaitBrokers = (count: number) => eventually(async () => deepEqual((await metadata([])).brokers.length, count));
  await awaitBrokers(2);
  const kafka = new KafkaClient(`127.0.0.1:${one.direct}`);

  return {
    /** It passes through no proxy. */
    kafka,
    one: one.clients,
    two: two.clients,
    metadata,
    /** Broker 2 goes on serving its clients, and hears nothing more of the cluster. */
    async cutTwoFromController(): Promise<void> {
      controller.rules = { refuses: (clientId) => clientId.endsWith('2') };
      await awaitBrokers(1);
    },
    /** Broker 1 falls behind in the partitions that broker 2 leads. */
    cutTwoFromFollower: () => void (two.replicas.rules = { refuses: () => true }),
    async heal(): Promise<void> {
      for (const proxy of [controller, two.replicas, one.clients, two.clients])
        Object.assign(proxy, { rules: {}, calls: [] });
      await awaitBrokers(2);
    },
    async stop(): Promise<void> {
      await kafka.admin.close();
      await Promise.all(
        [one, two].flatMap(({ node, clients, replicas }) => [node.stop(), clients.stop(), replicas.stop()]),
      );
      await controller.stop();
    },
  };
}
