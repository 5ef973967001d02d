import { constants, inflateRawSync, inflateSync } from "node:zlib";

/** Undefined if the stream is damaged or holds more than `limit` bytes. What follows it is ignored. */
export function inflateAtMost(
  stream: Uint8Array,
  limit: number,
  framing: "zlib" | "raw",
): Buffer | undefined {
  const chunkSize = Math.min(limit + 1, 8 * constants.Z_DEFAULT_CHUNK);
  try {
    const inflate = framing === "raw" ? inflateRawSync : inflateSync;
    return inflate(stream, { maxOutputLength: limit, chunkSize });
  } catch {
    return undefined;
  }
}
