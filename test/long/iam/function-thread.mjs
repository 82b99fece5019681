// Lambda's runtime, in a worker thread: loads a bundle and answers invocations.
import { parentPort, workerData } from 'node:worker_threads';

const { handler } = await import(workerData);

parentPort.on('message', ({ event, timeout, port }) => {
  const endsAt = Date.now() + timeout;
  handler(event, { getRemainingTimeInMillis: () => endsAt - Date.now() }).then(
    (result) => port.postMessage({ result }),
    (error) => port.postMessage({ error: String(error.stack) }),
  );
});
