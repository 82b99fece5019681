import { expect, it } from 'vitest';
import { regionOfQueue } from './queue-url.ts';

it.each([
  ['sqs.eu-west-1.amazonaws.com', 'eu-west-1'],
  ['sqs-fips.us-east-2.amazonaws.com', 'us-east-2'],
  ['sqs.eu-west-1.api.aws', 'eu-west-1'],
  ['sqs.cn-north-1.amazonaws.com.cn', 'cn-north-1'],
  ['vpce-0a1b-c2d3.sqs.eu-west-1.vpce.amazonaws.com', 'eu-west-1'],
  ['eu-west-1.queue.amazonaws.com', 'eu-west-1'],
  ['queue.amazonaws.com', 'us-east-1'],
  ['sqs.example.com', undefined],
  ['127.0.0.1:4566', undefined],
])('finds the region of a queue at %s', (host, region) => {
  expect(regionOfQueue(`https://${host}/123456789012/events`)).toBe(region);
});
