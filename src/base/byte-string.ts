/**
 * A name or path with one character per byte. Names on btrfs are bytes, and strings of this kind
 * are exact, yet cheap to join, compare and use as keys.
 */
export type ByteString = string;

const NOT_ASCII = /[\x80-\xff]/;

export function bytesOf(name: ByteString): Buffer {
  return Buffer.from(name, "latin1");
}

export function fromText(text: string): ByteString {
  return Buffer.from(text).toString("latin1");
}

/** Decodes as UTF-8, with replacement characters where it is not. */
export function toText(name: ByteString): string {
  return NOT_ASCII.test(name) ? bytesOf(name).toString() : name;
}

/** As node:fs takes it. On Windows, only text is sure to get past the limit of 260 characters. */
export function toHostPath(path: ByteString): string | Buffer {
  if (!NOT_ASCII.test(path)) return path;
  return process.platform === "win32" ? toText(path) : bytesOf(path);
}

/** Writes each byte that `pattern` matches as `%XX`. */
export function percentEncode(name: ByteString, pattern: RegExp): ByteString {
  return name.replace(pattern, (byte) => `%${bytesOf(byte).toString("hex").toUpperCase()}`);
}
