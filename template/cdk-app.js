import { join } from 'node:path';
import { App, Stack } from 'aws-cdk-lib';
import { StreamingPipeline } from 'millrace/cdk';

const app = new App();
const stack = new Stack(app, 'WordCount');
new StreamingPipeline(stack, 'Pipeline', { entry: join(import.meta.dirname, 'pipeline.ts') });
app.synth();
