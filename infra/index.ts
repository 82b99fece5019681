export type { StreamingPipelineProps } from './props.ts';
export { StreamingPipeline } from './streaming-pipeline.ts';
