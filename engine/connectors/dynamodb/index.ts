import { checkCount, checkOptions, checkSynchronous, onDemand, refuse, type Sink } from '../../connector.ts';
import { changesOf, type Mapping } from './changes.ts';

export { exactNumber, type ExactNumber } from './exact-number.ts';

/** The options of `dynamoDbSink`. */
export interface DynamoDbSinkOptions<T> {
  /** A table in the account and region that the AWS SDK is set up for, or the ARN of any table. */
  tableName: string;
  /**
   * The item to put for a record, with the table's keys. By default, the record itself. A value with `toJSON`, such as
   * a `Date`, is stored as that gives it.
   */
  item?: (record: T) => object;
  /** Whether to delete the item of that key, rather than put it. One task then writes the whole batch, in order. */
  deleteWhen?: (record: T) => boolean;
  /** How many requests one task has under way. Default 32. */
  concurrency?: number;
  /**
   * How many records a task writes before it may note its progress. Default 500. Lower it for a table with very little
   * capacity.
   */
  maxRecords?: number;
}

const TABLE = /^(arn:[\w-]+:dynamodb:[\w-]+:\w+:table\/)?[\w.-]{3,255}$/;

/** Puts and deletes items. Of the records with one key the last counts, and a late repeat overwrites nothing newer. */
export function dynamoDbSink<T>(options: DynamoDbSinkOptions<T>): Sink<T> {
  const known = ['tableName', 'item', 'deleteWhen', 'concurrency', 'maxRecords'] as const;
  const given = checkOptions('dynamoDbSink', options, known);
  const { tableName, item = (record: T) => record, deleteWhen, concurrency = 32, maxRecords = 500 } = given;
  if (typeof tableName !== 'string' || !TABLE.test(tableName)) {
    refuse('The tableName of dynamoDbSink', "a table's name (3 to 255 letters, digits, _, . or -) or ARN", tableName);
  }
  checkCount('The concurrency of dynamoDbSink', concurrency, 1);
  const mapping: Mapping<T> = {
    item: checkSynchronous("dynamoDbSink's item", item),
    deleteWhen: deleteWhen === undefined ? undefined : checkSynchronous("dynamoDbSink's deleteWhen", deleteWhen),
  };
  const table = onDemand(() => import('./table.ts').then(({ Table }) => new Table(tableName)));

  return {
    name: 'dynamoDbSink',
    identity: tableName,
    needs: { dynamoDb: { table: tableName, deletes: deleteWhen !== undefined } },
    maxRecords,
    // A delete leaves no version behind, so only order keeps an earlier put from undoing it.
    ordered: deleteWhen !== undefined,
    async write(records, context) {
      const changes = changesOf(mapping, records, context);
      await (await table.get()).apply(changes, concurrency, context.reject);
    },
    estimate(records) {
      const changes = changesOf(mapping, records, { batch: 0, time: 0, partition: 0, reject() {} });
      return {
        roundTrips: Math.ceil(changes.length / concurrency),
        dynamoDbWriteUnits: changes.reduce((units, { bytes }) => units + Math.ceil(bytes / 1024), 0),
      };
    },
    close: table.close,
  };
}
