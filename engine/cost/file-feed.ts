/** Feeds a file stream one file a batch, in its own format. */
import { Location } from '../connectors/files/location.ts';
import { FileSource } from '../connectors/files/source.ts';
import type { FileFormat } from '../contract/file-format.ts';
import type { Source } from '../contract/source.ts';
import { messageOf, usageError } from '../errors.ts';
import { objectFormat } from '../formats/object-writer.ts';
import { parquetFormat } from '../formats/parquet-writer.ts';
import { asLine, type Feed, type Sample } from './feed.ts';
import { BUCKET } from './simulated-deployment.ts';

const BINARY_FORMATS: Partial<Record<string, FileFormat>> = { parquet: parquetFormat(undefined), object: objectFormat };

export function fileFeed(id: string, source: Source, sample: Sample | undefined): Feed {
  const location = new Location(source.identity);
  const folder = location.path === '.' ? '' : `${matchOf(location.path)}/`;
  const format = source instanceof FileSource ? BINARY_FORMATS[source.formatName] : undefined;
  return {
    source,
    note: `${id} gets one file a batch, announced by an S3 event. Writing and keeping those files is left out.`,
    isInput: (path) => path.startsWith(`${folder}sample-`) || path === location.folder || path === location.path,
    async deliver({ memory, meter }, _from, to, take) {
      const records = take(to);
      if (records.length === 0) return;
      const key = `${folder}sample-${to}`;
      await memory.objects.put(key, format ? await encoded(id, format, records) : asText(records, sample?.header));
      await memory.queue(id).send([JSON.stringify({ detail: { bucket: { name: BUCKET }, object: { key } } })]);
      meter.usage.add('objectEvents');
      meter.usage.add('queueSends');
    },
  };
}

function asText(records: unknown[], header: string | undefined): Buffer {
  return Buffer.from(`${[...(header === undefined ? [] : [header]), ...records.map(asLine)].join('\n')}\n`);
}

async function encoded(id: string, format: FileFormat, records: unknown[]): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  const encoder = format.open((bytes) => chunks.push(bytes));
  for (const record of records) {
    try {
      encoder.write(typeof record === 'string' ? JSON.parse(record) : record);
    } catch (error) {
      throw usageError(`Cannot make ${id}'s files from its sample: ${messageOf(error)}. Give one JSON object a line.`);
    }
  }
  await encoder.end();
  return Buffer.concat(chunks);
}

/** A name that a glob matches. A glob that matches a folder takes the files in it. */
function matchOf(glob: string): string {
  return glob
    .replace(/\{([^,}]*)[^}]*\}/g, '$1')
    .replace(/\[[!^][^\]]*\]/g, '~')
    .replace(/\[(.)[^\]]*\]/g, '$1')
    .replace(/\*+|\?/g, 'x');
}
