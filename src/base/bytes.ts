/**
 * Bytes that last only until their buffer is filled again. They can be read, compared and copied,
 * but nothing that takes a Uint8Array, and so might keep it or a window on it, accepts them.
 */
export type TransientBytes = ArrayLike<number> & Pick<Uint8Array, typeof Symbol.toStringTag>;

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

/** The same memory as a Buffer. */
export function bufferOf(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export function sameBytes(a: TransientBytes, b: TransientBytes): boolean {
  return Buffer.compare(a as Uint8Array, b as Uint8Array) === 0;
}

/** Compares two short runs in place, without making a view of either. */
export function sameBytesAt(
  a: Uint8Array,
  aAt: number,
  b: Uint8Array,
  bAt: number,
  length: number,
): boolean {
  for (let index = 0; index < length; index++) {
    if (a[aAt + index] !== b[bAt + index]) return false;
  }
  return true;
}

export function isZeros(bytes: Uint8Array): boolean {
  return (
    bytes.length === 0 || (bytes[0] === 0 && sameBytes(bytes.subarray(1), bytes.subarray(0, -1)))
  );
}

export function toHex(bytes: Uint8Array): string {
  return bufferOf(bytes).toString("hex");
}

export function formatUuid(bytes: Uint8Array): string {
  return toHex(bytes).replace(/^(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-");
}
