/** Text files in a folder, each read once. */
import { mapConcurrently } from '../../concurrently.ts';
import type { ObjectInfo, Ports } from '../../storage/ports.ts';
import type { ReadContext, Source, StaticInput } from '../source.ts';

async function find({ objects }: Ports, path: string): Promise<ObjectInfo[]> {
  const single = await objects.stat(path);
  if (single) return [single];
  const folder = path.replace(/\/*$/, '/');
  const files: ObjectInfo[] = [];
  for await (const file of objects.list(folder, { recursive: true })) {
    if (!/(^|\/)[._]/.test(file.path.slice(folder.length))) files.push(file);
  }
  return files.sort((a, b) => (a.path < b.path ? -1 : 1));
}

async function readLines({ path, version }: ObjectInfo, context: ReadContext<string>): Promise<void> {
  const decoder = new TextDecoder('utf-8', { fatal: true });
  let [rest, number] = ['', 0];
  context.locate(() => `${path}, line ${number}`);
  for await (const chunk of context.ports.objects.read(path, { version })) {
    const lines = (rest + decoder.decode(chunk, { stream: true })).split(/\r?\n/);
    rest = lines.pop()!;
    for (const line of lines) {
      number++;
      context.emit(line);
    }
    await context.pause();
  }
  number++;
  rest += decoder.decode();
  if (rest !== '') context.emit(rest);
}

export function textFileSource(path: string): Source<string, null, ObjectInfo> {
  return {
    name: 'textFileStream',
    identity: path,
    needs: { queue: 'file-events', folders: [path.replace(/\/*$/, '/')] },
    async cut(context) {
      const memory = await context.memory();
      const files = (await find(context.ports, path)).filter((file) => memory.get(file.path) === undefined);
      for (const file of files) memory.set(file.path, file.version);
      return { cursor: null, splits: files.map((split) => ({ split, bytes: split.size })) };
    },
    read: readLines,
  };
}

export function textFileInput(path: string): StaticInput<string> {
  return {
    name: 'textFile',
    needs: { folders: [path.replace(/[^/]*$/, '')] },
    version: async (ports) => JSON.stringify(await find(ports, path)),
    async read(context) {
      await mapConcurrently(await find(context.ports, path), 1, (file) => readLines(file, context));
    },
  };
}
