import { expect, it } from 'vitest';
import { bytes, collect, failure } from '../../test/contract/helpers.ts';
import { hangUp, json, jsonError, scriptedAws } from '../../test/contract/scripted-aws.ts';

const key = { space: 'space', name: 'name' };
const storedKey = (name: string) => ({ pk: { S: 'my=002fpipe/space' }, sk: { S: name } });
const deletion = (name: string) => ({ DeleteRequest: { Key: storedKey(name) } });

it('stores bytes under the pipeline and the space, and reads them strongly', async () => {
  const { table, calls } = await scriptedAws([json({})]);
  await table.put(key, bytes('x'));
  await table.get(key);
  await collect(table.list('space'));
  await table.delete([]);
  expect(calls).toMatchObject([
    { service: 'dynamodb', operation: 'PutItem', input: { Item: { ...storedKey('name'), val: { B: bytes('x') } } } },
    { operation: 'GetItem', input: { TableName: 'state', ConsistentRead: true } },
    { operation: 'Query', input: { ConsistentRead: true } },
  ]);
});

it('goes on past an empty page', async () => {
  const { table, sent } = await scriptedAws([
    json({ Items: [], LastEvaluatedKey: storedKey('a') }),
    json({ Items: [{ ...storedKey('b'), val: { B: btoa('x') } }] }),
  ]);
  expect(await collect(table.list('space'))).toEqual([{ name: 'b', value: bytes('x') }]);
  expect(sent()[1].ExclusiveStartKey).toEqual(storedKey('a'));
});

it('sends unprocessed deletes again, and only those', async () => {
  const { table, sent } = await scriptedAws([json({ UnprocessedItems: { state: [deletion('b')] } }), json({})]);
  await table.delete(['a', 'b'].map((name) => ({ ...key, name })));
  expect(sent().map(({ RequestItems }) => RequestItems.state)).toEqual([
    [deletion('a'), deletion('b')],
    [deletion('b')],
  ]);
});

it('fails when deletes stay unprocessed', async () => {
  const { table } = await scriptedAws([json({ UnprocessedItems: { state: [deletion('name')] } })]);
  await expect(table.delete([key])).rejects.toMatchObject(failure('transient', 'left 1 of 1 entries undone'));
});

it('answers false to a swap whose reply was lost, and shows the tag that tells it landed', async () => {
  const { table, requests } = await scriptedAws([
    hangUp,
    jsonError('ConditionalCheckFailedException'),
    (request, response) => json({ Item: JSON.parse(requests[0]!.body.toString()).Item })(request, response),
  ]);
  expect(await table.swap(key, { value: bytes('x'), tag: 'ours' }, 'before')).toBe(false);
  expect(await table.get(key)).toEqual({ value: bytes('x'), tag: 'ours' });
});

it('refuses an item that it did not write', async () => {
  const { table } = await scriptedAws([json({ Item: storedKey('name') })]);
  await expect(table.get(key)).rejects.toMatchObject(failure('storage', 'is damaged'));
});
