import { parentPort, workerData } from 'node:worker_threads';
import { survey } from '../../simulation/survey.ts';

const { first, count, step } = workerData as { first: number; count: number; step: number };
parentPort!.postMessage(await survey(first, count, step));
