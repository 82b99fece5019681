// The CDK app of the usage-metering example, with its DynamoDB table.
import { join } from 'node:path';
import { App, CfnOutput, Stack } from 'aws-cdk-lib';
import { AttributeType, BillingMode, Table } from 'aws-cdk-lib/aws-dynamodb';
import { StreamingPipeline } from '../infra/index.ts';

const app = new App();
const stack = new Stack(app, String(app.node.getContext('stack')));
const { tableName } = new Table(stack, 'Usage', {
  partitionKey: { name: 'pk', type: AttributeType.STRING },
  sortKey: { name: 'sk', type: AttributeType.STRING },
  billingMode: BillingMode.PAY_PER_REQUEST,
});
new StreamingPipeline(stack, 'Pipeline', {
  entry: join(import.meta.dirname, '../examples/usage-metering.ts'),
  environment: { USAGE_TABLE: tableName },
});
new CfnOutput(stack, 'UsageTable', { value: tableName });
app.synth();
