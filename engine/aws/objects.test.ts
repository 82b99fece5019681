import { describe, expect, it } from 'vitest';
import { bytes, failure, listPaths, readText } from '../../test/contract/helpers.ts';
import { headers, scriptedAws, xml, xmlError } from '../../test/contract/scripted-aws.ts';
import type { Responder } from '../../test/support/http-mock.ts';
import { PART_BYTES } from './limits.ts';

const ok = headers({ etag: '"v1"' });
const begun = xml('<InitiateMultipartUploadResult><UploadId>u</UploadId></InitiateMultipartUploadResult>');
const completed = xml('<CompleteMultipartUploadResult><ETag>e</ETag></CompleteMultipartUploadResult>');

describe('paths', () => {
  it('lie in the own bucket unless they name another', async () => {
    const { objects, storageRoot, requests } = await scriptedAws([ok]);
    for (const path of ['./out/a b+%', 's3://other/a//b', `${storageRoot}x`]) await objects.put(path, bytes('x'));
    expect(requests.map(({ url }) => url.split('?')[0])).toEqual([
      '/own/out/a%20b%2B%25',
      '/other/a//b',
      '/own/_millrace/my%3D002fpipe/x',
    ]);
  });

  it.each([
    ['/var/out', 'a path on one machine'],
    ['C:\\out', 'a path on one machine'],
    ['../out', 'a path on one machine'],
    ['s3:///key', 'names no bucket'],
    ['s3://bucket', 'names a bucket'],
    ['s3a://bucket/key', 's3a:// is not supported'],
  ])('refuses %s', async (path, message) => {
    const { objects, requests } = await scriptedAws([ok]);
    await expect(objects.put(path, bytes('x'))).rejects.toMatchObject(failure('usage', message));
    expect(requests).toEqual([]);
  });
});

it('lists past an empty page, decodes keys and leaves out folder markers', async () => {
  const page = (content: string) =>
    xml(`<ListBucketResult><EncodingType>url</EncodingType>${content}</ListBucketResult>`);
  const keys = ['in/', 'in/a+b%2B%25%01', 'in/%F0%9F%98%80'].map((key) => `<Contents><Key>${key}</Key></Contents>`);
  const { objects, calls } = await scriptedAws([
    page('<NextContinuationToken>next</NextContinuationToken>'),
    page(keys.join('')),
  ]);
  expect(await listPaths(objects, './in/')).toEqual(['./in/a b+%\u0001', './in/😀']);
  expect(calls[1]!.input).toMatchObject({ Prefix: 'in/', Delimiter: '/', ContinuationToken: 'next' });
});

describe('delete', () => {
  const result = (errors = '') => xml(`<DeleteResult>${errors}</DeleteResult>`);
  const failed = (key: string, code: string) => result(`<Error><Key>${key}</Key><Code>${code}</Code></Error>`);

  it('takes 1,000 keys of one bucket a call', async () => {
    const { objects, calls } = await scriptedAws([result()]);
    await objects.delete([...Array.from({ length: 1001 }, (_, index) => `k${index}`), 's3://other/k']);
    expect(calls.map(({ input }) => input)).toMatchObject([
      { Bucket: 'own', Delete: { Objects: expect.objectContaining({ length: 1000 }) } },
      { Bucket: 'own', Delete: { Objects: [{ Key: 'k1000' }] } },
      { Bucket: 'other', Delete: { Objects: [{ Key: 'k' }] } },
    ]);
  });

  it('tries a key again after a passing error, and names a key that is denied', async () => {
    const { objects, calls } = await scriptedAws([failed('b', 'InternalError'), failed('b', 'AccessDenied')]);
    await expect(objects.delete(['a', 'b'])).rejects.toMatchObject(
      failure('usage', /s3:\/\/own\/b .*Access is denied/),
    );
    expect(calls[1]!.input).toMatchObject({ Delete: { Objects: [{ Key: 'b' }] } });
  });
});

describe('a download', () => {
  const partly =
    (text: string, then: 'break' | 'stall'): Responder =>
    (_, response) => {
      response.writeHead(200, { etag: '"v1"', 'content-length': 100 });
      response.write(text, () => then === 'break' && response.socket!.end());
    };

  it.each(['break', 'stall'] as const)('goes on in the same version after a %s', async (how) => {
    const rest: Responder = (request, response) =>
      xml('__abcdef'.slice(Number(/\d+/.exec(request.headers.range!)![0])), 206)(request, response);
    const { objects, requests } = await scriptedAws([partly('abc', how), rest], 300);
    expect(await readText(objects, 'a', { start: 2, end: 102 })).toBe('abcdef');
    expect(requests.at(-1)!.headers['if-match']).toBe('"v1"');
  });

  it('never joins two versions', async () => {
    const { objects } = await scriptedAws([partly('abc', 'break'), xmlError('PreconditionFailed', 412)]);
    await expect(readText(objects, 'a')).rejects.toMatchObject({ reason: 'changed' });
  });

  it('fails when it gets no further', async () => {
    const { objects } = await scriptedAws([partly('', 'break')]);
    await expect(readText(objects, 'a')).rejects.toMatchObject(failure('transient', 'keeps breaking off'));
  });

  it('frees its connection when the reader stops early', async () => {
    let closed: Promise<unknown> | undefined;
    const { objects } = await scriptedAws([
      (request, response) => {
        closed = new Promise((resolve) => response.on('close', () => resolve('closed')));
        partly('abc', 'stall')(request, response);
      },
    ]);
    for await (const _ of objects.read('a')) break;
    expect(await closed).toBe('closed');
  });
});

describe('an upload', () => {
  it('is one plain PUT when small', async () => {
    const { objects, operations, requests } = await scriptedAws([ok]);
    const writer = objects.create('a');
    await writer.write(bytes('ab'));
    await writer.write(bytes('c'));
    await writer.close();
    expect(operations()).toEqual(['PutObject']);
    expect(requests[0]!.body.toString()).toBe('abc');
  });

  it('sends parts while it is being written', async () => {
    const { objects, operations, requests } = await scriptedAws([begun, ok, ok, ok, completed]);
    const writer = objects.create('a');
    await writer.write(Buffer.alloc(2 * PART_BYTES + 1));
    expect(requests[1]!.body.length).toBe(PART_BYTES);
    await writer.close();
    expect(requests.slice(2, 4).map(({ body }) => body.length)).toEqual([PART_BYTES, 1]);
    expect(operations().at(-1)).toBe('CompleteMultipartUpload');
  });

  it('is aborted when a part fails', async () => {
    const { objects, operations } = await scriptedAws([begun, xmlError('AccessDenied', 403), ok]);
    await expect(objects.put('a', Buffer.alloc(PART_BYTES + 1))).rejects.toMatchObject(failure('usage', 'denied'));
    expect(operations()).toEqual(['CreateMultipartUpload', 'UploadPart', 'AbortMultipartUpload']);
  });
});

describe('copy', () => {
  it('is one call, with its source escaped', async () => {
    const { objects, requests } = await scriptedAws([xml('<CopyObjectResult><ETag>e</ETag></CopyObjectResult>')]);
    await objects.copy('a/b +%?😀', 'to');
    expect(requests.map((request) => request.headers['x-amz-copy-source'])).toEqual([
      'own/a/b%20%2B%25%3F%F0%9F%98%80',
    ]);
  });

  it('notices an error inside a 200', async () => {
    const { objects } = await scriptedAws([xmlError('InternalError', 200)]);
    await expect(objects.copy('from', 'to')).rejects.toMatchObject(failure('transient', 'InternalError'));
  });

  it('goes in parts past 5 GB', async () => {
    const part = 512 * 1024 * 1024;
    const copied = xml('<CopyPartResult><ETag>p</ETag></CopyPartResult>');
    const { objects, calls } = await scriptedAws([
      xmlError('InvalidRequest', 400),
      headers({ etag: '"v1"', 'content-length': 10 * part + 1 }),
      begun,
      ...Array.from({ length: 11 }, () => copied),
      completed,
    ]);
    await objects.copy('from', 'to');
    const parts = Array.from({ length: 11 }, (_, index) => ({
      PartNumber: index + 1,
      CopySourceIfMatch: '"v1"',
      CopySourceRange: `bytes=${index * part}-${Math.min((index + 1) * part - 1, 10 * part)}`,
    }));
    expect(calls.slice(3).map(({ input }) => input)).toMatchObject([
      ...parts,
      { Key: 'to', MultipartUpload: { Parts: parts.map(({ PartNumber }) => ({ PartNumber, ETag: 'p' })) } },
    ]);
  });
});
