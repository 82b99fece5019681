/** Valid UTF-8 that has not been decoded, for a parser that wants only some of it. */
export class Utf8 {
  readonly bytes: Buffer;
  readonly view: DataView;
  /** A character for each byte. Where the bytes are ASCII, a slice of it is their text. */
  readonly units: string;

  constructor(bytes: Buffer) {
    this.bytes = bytes;
    this.view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
    this.units = bytes.toString('latin1');
  }

  decode(start: number, end: number): string {
    return this.bytes.toString('utf8', start, end);
  }
}
