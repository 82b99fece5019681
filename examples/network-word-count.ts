// Running totals of the words that a TCP server sends. In one terminal run `nc -lk 9999`, and in another
// `millrace run examples/network-word-count.ts`. Then type into the first.
import { StreamingContext, seconds } from 'millrace';

// Not HOST and PORT, which shells and platforms set for purposes of their own.
const { SOCKET_HOST = 'localhost', SOCKET_PORT = '9999' } = process.env;

const ssc = new StreamingContext({ name: 'network-word-count', batchInterval: seconds(1) });

ssc
  .socketTextStream(SOCKET_HOST, Number(SOCKET_PORT), { id: 'lines' })
  .flatMap((line) => line.match(/\S+/g) ?? [])
  .map((word) => [word, 1])
  .updateStateByKey((ones, total: number = 0) => total + ones.length, { id: 'totals' })
  .print();

export default ssc;
