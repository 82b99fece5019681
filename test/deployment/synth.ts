import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { App, Stack } from 'aws-cdk-lib';

/** An empty stack whose assembly goes into `folder`, with a way to write pipeline files beside it. */
export function stackIn(folder: string) {
  const app = new App({ outdir: join(folder, 'cdk.out') });
  return {
    app,
    stack: new Stack(app, 'Test'),
    installPackage(name: string, code: string): void {
      mkdirSync(join(folder, 'node_modules', name), { recursive: true });
      writeFileSync(join(folder, 'node_modules', name, 'index.js'), code);
    },
    /** `body` has `ssc` in scope. Gives the file's path. */
    pipelineFile: (name: string, body: string, settings = 'batchInterval: 1000'): string => {
      const file = join(folder, `${name}.ts`);
      const head = `import { StreamingContext } from 'millrace';
        const ssc = new StreamingContext({ name: ${JSON.stringify(name)}, ${settings} });`;
      writeFileSync(file, `${head}\n${body}\nexport default ssc;\n`);
      return file;
    },
  };
}
