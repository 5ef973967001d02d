import { constants, inflateSync } from "node:zlib";
import { loadPackage } from "../../base/load-package.ts";
import { once } from "../../base/once.ts";
import { bindLibrary } from "../../base/system-library.ts";
import type { Expansion } from "./methods.ts";

const HEADER_SIZE = 2;
const DEFLATE_METHOD = 8;
const HEADER_DIVISOR = 31;

/** Damage costs the output of the piece that holds it, so the pieces are small. */
const SALVAGE_PIECE_SIZE = 64;

/** The content's length, if the stream is sound. */
export type QuickZlib = (input: Uint8Array, target: Uint8Array) => number | undefined;

/**
 * The zlib behind node:zlib, called directly, which saves a stream, a buffer and a copy each time.
 * libdeflate is quicker still, but accepts some damaged streams that zlib and the kernel refuse.
 */
export const quickZlib = once(() =>
  bindLibrary<QuickZlib>(undefined, (declare) => {
    const uncompress = declare(
      "int uncompress(void *, _Inout_ unsigned long *, const void *, unsigned long)",
    );
    const length = [0];
    return (input, target) => {
      length[0] = target.length;
      const status = uncompress(target, length, input, input.length);
      return status === constants.Z_OK ? Number(length[0]) : undefined;
    };
  }),
);

/** Without one, no stream is sound. */
export function hasZlibHeader([method = 0, flags = 0]: Uint8Array): boolean {
  return (method & 0xf) === DEFLATE_METHOD && ((method << 8) | flags) % HEADER_DIVISOR === 0;
}

/** Decodes one zlib stream, and ignores the padding after it. */
export function expandZlib(
  input: Uint8Array,
  target: Uint8Array,
  ramBytes: number,
  quick = quickZlib(),
): Expansion {
  const soundLength = quick?.(input, target);
  if (soundLength !== undefined) return { length: soundLength };

  // With a byte to spare, Node fills one buffer and neither allocates a second nor joins them.
  const chunkSize = Math.max(Math.min(ramBytes, target.length) + 1, constants.Z_MIN_CHUNK);
  try {
    const content = inflateSync(input, { chunkSize, maxOutputLength: target.length });
    target.set(content);
    return { length: content.length };
  } catch (error) {
    const length = inflateReadableStart(input, target);
    return { length, damage: { reason: describeFailure(error), decodedBytes: length } };
  }
}

function describeFailure(error: unknown): string {
  const { code, message } = error as NodeJS.ErrnoException;
  return code === "ERR_BUFFER_TOO_LARGE"
    ? "the zlib stream decodes to more than an extent can hold"
    : `the zlib stream is damaged: ${message}`;
}

/** Node gives nothing of a stream that fails, whereas fflate hands over its output as it goes. */
function inflateReadableStart(input: Uint8Array, target: Uint8Array): number {
  const { Inflate } = loadPackage<typeof import("fflate")>("fflate");
  let length = 0;
  const stream = new Inflate((piece) => {
    const kept = piece.subarray(0, target.length - length);
    target.set(kept, length);
    length += kept.length;
  });
  for (let at = HEADER_SIZE; at < input.length; at += SALVAGE_PIECE_SIZE) {
    try {
      stream.push(input.subarray(at, at + SALVAGE_PIECE_SIZE));
    } catch {
      break;
    }
    if (length === target.length) break;
  }
  return length;
}
