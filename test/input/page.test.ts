// Runs the code of docs/logs.md, on files in each service's format.
import { appendFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import type { DStream, StreamingContext } from '../../engine/index.ts';
import { FileRig } from '../support/file-rig.ts';
import { rotate } from '../support/logrotate.ts';
import { codeBlocksOf, importCode } from '../support/manual.ts';
import { temporaryFolder } from '../support/temporary-folder.ts';

const zipped = (value: unknown) => gzipSync(JSON.stringify(value));
const event = (message: string) => ({ timestamp: 1, message });

const FILES = {
  'firehose/site=oslo/2026/12/20/10/stream-1-2026-12-20-10-00-00-ab.gz': gzipSync('{"id":1}{"id":2}'),
  'cloudwatch/2026/12/20/10/stream-1.gz': gzipSync(
    Buffer.concat([
      zipped({ messageType: 'CONTROL_MESSAGE', logEvents: [event('checking the destination')] }),
      zipped({ messageType: 'DATA_MESSAGE', logEvents: [event('é'), event('}{')] }),
    ]),
  ),
  'AWSLogs/111122223333/CloudTrail/eu-west-1/2026/12/20/a.json.gz': zipped({ Records: [{ eventName: 'PutObject' }] }),
  'AWSLogs/111122223333/CloudTrail-Digest/eu-west-1/2026/12/20/a.json.gz': zipped({ logFiles: [] }),
  'alb/AWSLogs/111122223333/ELBAccessLogTestFile': 'Enable AccessLog for ELB',
  'alb/AWSLogs/111122223333/elasticloadbalancing/eu-west-1/2026/12/20/a.log.gz': gzipSync(
    'h2 2026-12-20T10:00:00.000001Z app/shop/1 192.0.2.1:4000 10.0.0.1:80 0.001 0.002 0.000 502 - 10 20 ' +
      '"GET https://shop.example:443/?a=1,2 HTTP/2.0" "bot \\"x\\" \\x22 (1; 2)" - - arn "Root=1" "-" "" TID_1\n',
  ),
  'cloudfront/E1.2026-12-20-10.ab.gz': gzipSync(
    '#Version: 1.0\n#Fields: date time c-ip cs-uri-stem sc-status cs(User-Agent)\n2026-12-20\t10:00:00\t192.0.2.1\t/a%20b\t200\t-\n',
  ),
  'AWSLogs/111122223333/vpcflowlogs/eu-west-1/2026/12/20/a.log.gz': gzipSync(
    'version interface-id srcaddr bytes log-status\n2 eni-1 10.0.0.1 40 OK\n2 eni-1 - - NODATA\n',
  ),
};

test('each line of the page reads what its service writes', async () => {
  const logs = temporaryFolder();
  const code = codeBlocksOf('docs/logs.md')[0]!.replace('/var/log/shop', logs);
  const { ssc, ...streams } = await importCode<Record<string, DStream<unknown>> & { ssc: StreamingContext }>(code);
  const read: Record<string, unknown[]> = {};
  for (const [name, stream] of Object.entries(streams)) {
    stream.foreachPartition((records) => void (read[name] ??= []).push(...records));
  }

  const rig = FileRig.withFilesIn(logs);
  for (const [key, bytes] of Object.entries(FILES)) await rig.put(`s3://logs/${key}`, bytes);
  await rig.ports.queue('sns').send([JSON.stringify({ Type: 'Notification', Message: '{"order":7}' })]);
  const log = join(logs, 'app.log');
  writeFileSync(log, '2026-12-20 started\n');
  await rig.harness.load(ssc);
  await rig.tick({ after: 10_000 });
  appendFileSync(log, '2026-12-20 boom\n  at a\n');
  rotate(log, { method: 'create', compression: 'compress' });
  appendFileSync(log, '2026-12-21 fine\n');
  await rig.tick({ after: 10_000 });

  expect(read).toEqual({
    firehose: [1, 2].map((id) => ({
      value: { id },
      path: `s3://logs/${Object.keys(FILES)[0]}`,
      partition: { site: 'oslo' },
    })),
    cloudWatch: [event('é'), event('}{')],
    cloudTrail: [{ eventName: 'PutObject' }],
    alb: [
      {
        time: '2026-12-20T10:00:00.000001Z',
        client: '192.0.2.1:4000',
        status: '502',
        request: 'GET https://shop.example:443/?a=1,2 HTTP/2.0',
        userAgent: 'bot "x" \\x22 (1; 2)',
      },
    ],
    cloudFront: [{ date: '2026-12-20', time: '10:00:00', 'cs-uri-stem': '/a%20b', 'sc-status': '200' }],
    flows: [{ version: '2', 'interface-id': 'eni-1', srcaddr: '10.0.0.1', bytes: '40', 'log-status': 'OK' }],
    sns: [{ order: 7 }],
    rotated: ['2026-12-20 started', '2026-12-20 boom\n  at a', '2026-12-21 fine'],
  });
  expect(rig.warnings).toEqual([]);
});
