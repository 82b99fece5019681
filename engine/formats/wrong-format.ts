/** Refuses a text file that is of another format than was asked for, before any part of it can pass for a record. */
import { SAMPLE_BYTES, unreadable } from './content.ts';
import { encodingOf, type TextFile } from './encoding.ts';
import { isJson, withoutNonFinite } from './json/parse.ts';
import { JsonScanner } from './json/scanner.ts';

const USE_JSON = "Read it with format: 'json'.";
/** Enough to tell, and few enough to parse for every range. */
const SAMPLE_VALUES = 20;

export async function checkIsJson(json: TextFile): Promise<void> {
  const sample = await sampleOf(json);
  const values = valuesIn(json.file.path, sample);
  const strays = values.filter(({ fault }) => fault === 'stray');
  if (strays[0]?.line !== 1 || strays.length * 3 < values.length) return;
  const begins = `it is not JSON, since it holds ${JSON.stringify(strays[0].text.trimEnd().slice(0, 40))} outside any value.`;
  const remedy = strays[0].text.startsWith(',') && /^[{[]/.test(sample) ? 'Put its values between [ and ].' : undefined;
  throw unreadable(
    json.file.path,
    otherKind(sample) ??
      `${begins} ${remedy ?? (values.some(({ isValid, text }) => isValid && text.startsWith('{')) ? 'Take that out.' : 'Read it with textFileStream.')}`,
  );
}

export async function checkIsJsonLines(lines: TextFile): Promise<void> {
  const { path } = lines.file;
  const sample = await sampleOf(lines);
  const first = /^[^\r\n]*/.exec(sample)![0];
  if (first === '' || isJson(withoutNonFinite(first))) return;
  const kind = otherKind(sample);
  if (kind) throw unreadable(path, kind);
  // In no other layout do two lines in a row hold a value each.
  const next = sample.split(/[\r\n]+/, 3).slice(1);
  if (!/^[{[]/.test(first) || (next.length === 2 && next.every(isJson))) return;
  const values = valuesIn(path, sample).slice(0, 3);
  if (!values.every(({ isValid }) => isValid)) return;
  if (first === sample) {
    // An array on one line is one record, and the sample may end before it does.
    if (first.startsWith('[') || values.length < 2) return;
  } else if (values.length === 0 && !/^[{[]\s*[\r\n]\s*["{[]/.test(sample)) return;
  throw notJsonLines(path, values[1]?.line === 1 && first.startsWith('{') ? 'end to end' : 'spread over lines');
}

/** For a line that is not JSON: one that is a member of an indented object shows that its neighbours are no records. */
export function checkIsNotMember(path: string, line: string): void {
  if (!/^[ \t]+"[^"]*" ?: ?\S/.test(line)) return;
  // The tail of a torn record begins alike, but goes on to close its object.
  const isMember = /[[{]\s*$/.test(line) || isJson(`{${line.replace(/,\s*$/, '')}}`);
  if (isMember) throw notJsonLines(path, 'spread over lines');
}

export async function checkIsCsv(csv: TextFile): Promise<void> {
  const sample = await sampleOf(csv);
  if (/^<(\?xml|!doctype|html)/i.test(sample)) throw unreadable(csv.file.path, otherKind(sample)!);
  if (!/^(\[\s*)?\{\s*"[^"]*"\s*:/.test(sample)) return;
  if (valuesIn(csv.file.path, sample).some(({ fault }) => fault === 'stray')) return;
  throw unreadable(csv.file.path, `it is JSON, not CSV. ${USE_JSON}`);
}

function notJsonLines(path: string, layout: string): Error {
  return unreadable(path, `it is JSON with its values ${layout}, not JSON Lines. ${USE_JSON}`);
}

function otherKind(sample: string): string | undefined {
  if (/^<(\?xml|!doctype|[\w:]+[\s>])/i.test(sample) && !/^[{[]/m.test(sample)) {
    return 'it is XML or HTML. Convert it, or read it with textFileStream.';
  }
  const lines = sample.split(/[\r\n]+/, 10).filter(Boolean);
  if (lines.length < 2 || /^\s*[{[]/m.test(sample) || lines.some(isJson)) return undefined;
  const isTable = [',', ';', '\t', '|'].some((delimiter) => lines.every((line) => line.includes(delimiter)));
  return isTable || sample.includes('#Fields:')
    ? "it looks like CSV, not JSON. Read it with format: 'csv'."
    : undefined;
}

async function sampleOf({ file, encoding, start }: TextFile): Promise<string> {
  const bytes = (await file.beginning()).subarray(start);
  return (encoding.name === 'utf-8' ? bytes.toString() : new TextDecoder(encoding.name).decode(bytes)).trimStart();
}

/** The first values that the sample holds whole, and anything stray that it ends in. */
function valuesIn(path: string, sample: string) {
  const bytes = Buffer.from(sample);
  const scanner = new JsonScanner(path, encodingOf('utf-8'), 0);
  const spans = [];
  try {
    for (let at = 0; at < bytes.length && spans.length < SAMPLE_VALUES; at += SAMPLE_BYTES / 16) {
      spans.push(...scanner.push(bytes.subarray(at, at + SAMPLE_BYTES / 16)));
    }
    if (scanner.offset === bytes.length) spans.push(...scanner.end().filter(({ fault }) => fault !== 'unfinished'));
  } catch {
    // It is nested too deeply, which says nothing of its format.
  }
  return spans.slice(0, SAMPLE_VALUES).map(({ start, end, line, fault }) => {
    const text = bytes.toString('utf8', start, end);
    return { text, line, fault, isValid: !fault && isJson(withoutNonFinite(text)) };
  });
}
