import {
  type AttributeValue,
  BatchWriteItemCommand,
  type DynamoDBClient,
  GetItemCommand,
  PutItemCommand,
  QueryCommand,
  type WriteRequest,
} from '@aws-sdk/client-dynamodb';
import { MillraceError } from '../errors.ts';
import type { Item, ItemKey, Table } from '../storage/ports.ts';
import { inBatches } from './batches.ts';
import { attempt, awsFailure, nameOf } from './failures.ts';
import { partitionKey } from './layout.ts';
import { DELETES_PER_TABLE_REQUEST } from './limits.ts';
import { sendUntilDone } from './send-until-done.ts';

type Attributes = Record<string, AttributeValue>;

/** An item is `pk` (pipeline and space), `sk` (name), `val` (bytes) and, after a swap, `tag`. */
export class DynamoTable implements Table {
  readonly #client: () => DynamoDBClient;
  readonly #name: string;
  readonly #pipeline: string;

  constructor(client: () => DynamoDBClient, tableName: string, pipeline: string) {
    this.#client = client;
    this.#name = tableName;
    this.#pipeline = pipeline;
  }

  async get(key: ItemKey): Promise<Item | undefined> {
    const command = new GetItemCommand({ TableName: this.#name, Key: this.#key(key), ConsistentRead: true });
    const { Item: found } = await attempt(this.#action('read'), () => this.#client().send(command));
    return found && { value: this.#valueOf(found), ...(found.tag && { tag: found.tag.S }) };
  }

  async put(key: ItemKey, value: Uint8Array): Promise<void> {
    const command = new PutItemCommand({ TableName: this.#name, Item: { ...this.#key(key), val: { B: value } } });
    await attempt(this.#action('write to'), () => this.#client().send(command));
  }

  async swap(key: ItemKey, { value, tag }: Required<Item>, expected: string | undefined): Promise<boolean> {
    const isAbsent = { ConditionExpression: 'attribute_not_exists(pk)' };
    const hasTag = (wanted: string) => ({
      ConditionExpression: '#tag = :expected',
      ExpressionAttributeNames: { '#tag': 'tag' },
      ExpressionAttributeValues: { ':expected': { S: wanted } },
    });
    const command = new PutItemCommand({
      TableName: this.#name,
      Item: { ...this.#key(key), val: { B: value }, tag: { S: tag } },
      ...(expected === undefined ? isAbsent : hasTag(expected)),
    });
    try {
      await this.#client().send(command);
      return true;
    } catch (error) {
      if (nameOf(error) === 'ConditionalCheckFailedException') return false;
      throw awsFailure(this.#action('write to'), error);
    }
  }

  async delete(keys: readonly ItemKey[]): Promise<void> {
    // DynamoDB refuses a batch that names a key twice.
    const distinct = new Map(keys.map((key) => [JSON.stringify([key.space, key.name]), key])).values();
    const requests = Array.from(distinct, (key): WriteRequest => ({ DeleteRequest: { Key: this.#key(key) } }));
    await inBatches(requests, { count: DELETES_PER_TABLE_REQUEST }, (batch) =>
      sendUntilDone(this.#action('delete from'), batch, async (pending) => {
        const reply = await this.#client().send(new BatchWriteItemCommand({ RequestItems: { [this.#name]: pending } }));
        return Object.values(reply.UnprocessedItems ?? {}).flat();
      }),
    );
  }

  async *list(space: string): AsyncGenerator<{ name: string; value: Uint8Array }> {
    let after: Attributes | undefined;
    do {
      const command = new QueryCommand({
        TableName: this.#name,
        KeyConditionExpression: 'pk = :pk',
        ExpressionAttributeValues: { ':pk': this.#partition(space) },
        ConsistentRead: true,
        ExclusiveStartKey: after,
      });
      const page = await attempt(this.#action('read'), () => this.#client().send(command));
      for (const item of page.Items ?? []) yield { name: item.sk!.S!, value: this.#valueOf(item) };
      after = page.LastEvaluatedKey;
    } while (after);
  }

  #partition(space: string): AttributeValue {
    return { S: partitionKey(this.#pipeline, space) };
  }

  #key({ space, name }: ItemKey): Attributes {
    return { pk: this.#partition(space), sk: { S: name } };
  }

  #valueOf({ pk, sk, val }: Attributes): Uint8Array {
    if (val?.B) return Buffer.from(val.B.buffer, val.B.byteOffset, val.B.byteLength);
    const item = `Item ${pk?.S} ${sk?.S} of DynamoDB table ${this.#name}`;
    throw new MillraceError('storage', `${item} is damaged: it has no binary value. Restore it from a backup.`);
  }

  #action(verb: string): string {
    return `${verb} DynamoDB table ${this.#name}`;
  }
}
