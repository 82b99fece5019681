import { isAbsolute, relative, sep } from 'node:path';

/** A folder is inside itself. */
export function isInside(folder: string, path: string): boolean {
  const way = relative(folder, path);
  return way.split(sep)[0] !== '..' && !isAbsolute(way);
}

/** From one place to another, with forward slashes on any system. */
export function wayTo(from: string, to: string): string {
  return relative(from, to).replaceAll(sep, '/');
}
