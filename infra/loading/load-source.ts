// The child process of `readDeclaration`: loads the pipeline file where it lies, as `millrace run` does.
import { bundlePipeline } from '../../engine/loader/bundle.ts';
import { importPipeline } from '../../engine/loader/load.ts';
import { outlineOf } from './outline-of.ts';
import { replyWith } from './reply.ts';

const read = new Set<string>();
let code = '';

function watchVariables(): void {
  process.env = new Proxy(process.env, {
    get(variables, name) {
      if (typeof name === 'string') read.add(name);
      return Reflect.get(variables, name);
    },
    set: (variables, name, value) => Reflect.set(variables, name, value),
  });
}

/** Node and packages read many that they can do without, so only those that the user's code names count. */
function usedVariables(): string[] {
  const words = new Set(code.match(/\w+/g));
  const inCallbacksToo = Array.from(code.matchAll(/\bprocess\.env(?:\.|\[")(\w+)/g), ([, name]) => name!);
  return [...new Set([...[...read].filter((name) => words.has(name) && !(name in {})), ...inCallbacksToo])];
}

await replyWith(
  async ({ entry }: { entry: string }) => {
    const bundle = await bundlePipeline(entry);
    ({ code } = bundle);
    watchVariables();
    const pipeline = await importPipeline(bundle);
    return { outline: outlineOf(pipeline), files: pipeline.files };
  },
  () => ({ variables: usedVariables() }),
);
