// The app that cdk.json names: `npx cdk deploy [-c pipeline=FILE] [-c stack=NAME] [-c dashboard=true]`.
import { App, Stack } from 'aws-cdk-lib';
import { describeFailure } from '../cli/failure.ts';
import { StreamingPipeline } from './index.ts';

const app = new App();
const setting = (name: string) => String(app.node.getContext(name));

try {
  const stack = new Stack(app, setting('stack'));
  new StreamingPipeline(stack, 'Pipeline', { entry: setting('pipeline'), dashboard: setting('dashboard') === 'true' });
  app.synth();
} catch (error) {
  process.stderr.write(describeFailure(error));
  process.exit(1);
}
