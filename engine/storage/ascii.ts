/** `charCodeAt` works out a string's layout at every call, so a key as long as a UUID is quicker read from a copy. */

/** Up to here the loop is quicker than a call into Node. */
export const SHORT_TEXT = 16;
const MAX_COPIED = 256;

/** What `copyIfAscii` last copied. A character takes at most three bytes. */
export const ascii: Buffer = Buffer.alloc(3 * MAX_COPIED);

/** Says whether the text is worth copying and is all ASCII, in which case each byte of `ascii` is one of its units. */
export function copyIfAscii(text: string): boolean {
  return text.length > SHORT_TEXT && text.length <= MAX_COPIED && ascii.write(text) === text.length;
}

/** Says whether the text is all ASCII. Either way it may write three bytes for each of its units. */
export function writeIfAscii(text: string, bytes: Buffer, at: number): boolean {
  if (text.length > SHORT_TEXT) return bytes.write(text, at) === text.length;
  let units = 0;
  for (let i = 0, unit; i < text.length; i++, units |= unit) bytes[at + i] = unit = text.charCodeAt(i);
  return units < 0x80;
}
