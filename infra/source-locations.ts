/**
 * Gives each bundled file an `import.meta` and a `__dirname` of its own, beside the shipped files. A synchronous build
 * can have no plugin, so each use becomes a marker, and the source map tells whose it is.
 */
import { SourceMap } from 'node:module';

const MARKER = '__millrace_location';

/** For esbuild's `define`. */
export const MARKED_LOCATIONS = {
  'import.meta.url': `${MARKER}.url`,
  'import.meta.dirname': `${MARKER}.dirname`,
  'import.meta.filename': `${MARKER}.filename`,
  'import.meta': MARKER,
  __dirname: `${MARKER}.dirname`,
  __filename: `${MARKER}.filename`,
};

/** `placeOf` gives a source's path from the bundle's folder, or nothing if it stands where the bundle does. */
export function withLocations(code: string, map: string, placeOf: (source: string) => string | undefined): string {
  if (!code.includes(MARKER)) return code;
  const sources = new SourceMap(JSON.parse(map));
  const urls: string[] = [];
  const lines = code.split('\n').map((text, line) =>
    text.replaceAll(MARKER, (_, column: number) => {
      const found = sources.findEntry(line, column);
      const place = 'originalSource' in found ? placeOf(decodeURIComponent(found.originalSource)) : undefined;
      const url = place === undefined ? '' : `./${place.split('/').map(encodeURIComponent).join('/')}`;
      if (!urls.includes(url)) urls.push(url);
      // As long as the marker, so that the map stays right.
      return `__locate(${urls.indexOf(url)})`.padEnd(MARKER.length);
    }),
  );
  const locate = `function __locate(index) {
  const url = new globalThis.URL(${JSON.stringify(urls)}[index], import.meta.url).href;
  const filename = require('node:url').fileURLToPath(url);
  const resolve = (name) => import.meta.resolve(name.startsWith('.') ? new URL(name, url).href : name);
  return { url, filename, dirname: require('node:path').dirname(filename), resolve };
}`;
  // Before the comment that names the map, and the empty line after it.
  return lines.toSpliced(-2, 0, locate).join('\n');
}
