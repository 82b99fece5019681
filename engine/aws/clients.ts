import { DynamoDBClient } from '@aws-sdk/client-dynamodb';
import { S3Client } from '@aws-sdk/client-s3';
import { SQSClient } from '@aws-sdk/client-sqs';
import { type ClientOptions, connection, hasCustomEndpoint, lazily, observer } from './connection.ts';

/** Each client is made on first use. */
export interface AwsClients {
  dynamodb: () => DynamoDBClient;
  s3: () => S3Client;
  sqs: () => SQSClient;
}

export function awsClients(options: ClientOptions = {}): AwsClients {
  return {
    dynamodb: lazily(() => {
      const client = new DynamoDBClient({
        ...connection('dynamodb', options, { silence: 5000, reply: 30_000 }),
        maxAttempts: 4,
      });
      client.middlewareStack.use(observer('dynamodb', options));
      return client;
    }),
    s3: lazily(() => {
      const client = new S3Client({
        ...connection('s3', options, { silence: 30_000, reply: 300_000 }),
        maxAttempts: 4,
        forcePathStyle: hasCustomEndpoint('s3', options),
        followRegionRedirects: true,
        // Every body is a buffer, which the request's signature already covers.
        requestChecksumCalculation: 'WHEN_REQUIRED',
        responseChecksumValidation: 'WHEN_REQUIRED',
      });
      client.middlewareStack.use(observer('s3', options));
      return client;
    }),
    sqs: lazily(() => {
      const client = new SQSClient({
        // A long poll is silent for up to 20 s.
        ...connection('sqs', options, { silence: 25_000, reply: 60_000 }),
        maxAttempts: 4,
        useQueueUrlAsEndpoint: !hasCustomEndpoint('sqs', options),
      });
      client.middlewareStack.use(observer('sqs', options));
      return client;
    }),
  };
}
