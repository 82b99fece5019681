// Counts the views of each page, from Kafka into PostgreSQL, exactly once.
//
// foreachRDD is at-least-once: after a crash it runs again with the same batch. So the counts and the offsets that they
// cover are written in one transaction, and records below the offsets that the database holds are left out.
//
//   KAFKA_BROKERS=localhost:9092 millrace run examples/exactly-once-sql.ts
//
// PGlite is PostgreSQL in a folder. For a server, send the same statements through its client.
import { PGlite, type Transaction } from '@electric-sql/pglite';
import { type RDD, StreamingContext, seconds } from 'millrace';
import { createDirectStream, type KafkaRecord, offsetRanges } from 'millrace/kafka';

const { KAFKA_BROKERS = 'localhost:9092', KAFKA_TOPIC = 'page-views', DATABASE_DIR = 'page-views.db' } = process.env;

const SCHEMA = `
  CREATE TABLE IF NOT EXISTS views (page text PRIMARY KEY, total bigint NOT NULL);
  CREATE TABLE IF NOT EXISTS offsets (topic text, part int, next bigint NOT NULL, PRIMARY KEY (topic, part));`;

async function save(tx: Transaction, rdd: RDD<KafkaRecord>): Promise<void> {
  // Two tries at one batch may overlap. The second waits here, and then sees the offsets of the first.
  await tx.exec('LOCK TABLE offsets IN EXCLUSIVE MODE');
  const stored = await tx.query<{ part: number; next: number }>('SELECT part, next FROM offsets WHERE topic = $1', [
    KAFKA_TOPIC,
  ]);
  const next = new Map(stored.rows.map((row) => [row.part, row.next]));

  const counts = await rdd
    .filter(({ partition, offset, value }) => offset >= (next.get(partition) ?? 0) && value !== null)
    // PostgreSQL's text cannot hold NUL.
    .map(({ value }) => [value!.replaceAll('\0', '\uFFFD'), 1])
    .reduceByKey((a, b) => a + b)
    .collect();
  await tx.query(
    `INSERT INTO views SELECT * FROM unnest($1::text[], $2::bigint[])
     ON CONFLICT (page) DO UPDATE SET total = views.total + excluded.total`,
    [counts.map(([page]) => page), counts.map(([, count]) => count)],
  );

  for (const { topic, partition, untilOffset } of offsetRanges(rdd)) {
    await tx.query(
      `INSERT INTO offsets VALUES ($1, $2, $3)
       ON CONFLICT (topic, part) DO UPDATE SET next = greatest(offsets.next, excluded.next)`,
      [topic, partition, untilOffset],
    );
  }
}

const ssc = new StreamingContext({ name: 'exactly-once-sql', batchInterval: seconds(5) });

createDirectStream(ssc, { brokers: KAFKA_BROKERS.split(','), topics: [KAFKA_TOPIC] }).foreachRDD(async (rdd) => {
  if (await rdd.isEmpty()) return;
  // Only one thread may have PGlite's folder open, and the next batch may run in another.
  const db = await PGlite.create(DATABASE_DIR);
  try {
    await db.exec(SCHEMA);
    await db.transaction((tx) => save(tx, rdd));
  } finally {
    await db.close();
  }
});

export default ssc;
