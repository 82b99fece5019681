import { expect, test } from 'vitest';
import { stackWith } from '../../test/support/stack-mock.ts';
import { findDeployment } from './deployment.ts';

const storage = (pipeline: string) => ({ millrace: 1, pipeline, table: `${pipeline}-t`, bucket: `${pipeline}-b` });
const queue = (pipeline: string) => ({ millrace: 1, pipeline, source: 'in', queueUrl: `${pipeline}-q` });

test('finds one pipeline among others, and among outputs that are not ours', async () => {
  const options = await stackWith(['plain', 'null', queue('a'), storage('a'), storage('b'), queue('b')]);
  expect(await findDeployment('Prod', 'b', options)).toEqual({
    pipeline: 'b',
    tableName: 'b-t',
    bucket: 'b-b',
    queueUrls: new Map([['in', 'b-q']]),
  });
  await expect(findDeployment('Prod', 'c', options)).rejects.toThrow('no pipeline "c", only "a", "b"');
  await expect(findDeployment('Prod', undefined, options)).rejects.toThrow('several pipelines');
});

test('needs no name for the only pipeline', async () => {
  expect(await findDeployment('Prod', undefined, await stackWith([storage('a')]))).toMatchObject({ pipeline: 'a' });
});

test('explains a missing stack, a stack with no pipeline, and one of a newer version', async () => {
  const empty = await stackWith([]);
  await expect(findDeployment('Typo', 'a', empty)).rejects.toThrow('no stack Typo in us-east-1');
  await expect(findDeployment('Prod', 'a', empty)).rejects.toThrow('has no Millrace pipeline');
  const newer = await stackWith([{ ...storage('a'), millrace: 2 }]);
  await expect(findDeployment('Prod', 'a', newer)).rejects.toThrow('newer version');
});
