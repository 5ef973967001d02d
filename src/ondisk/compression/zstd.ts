import type { Expansion } from "./methods.ts";
import { type FrameDecoder, loadBundledZstd, loadSystemZstd } from "./zstd-decoders.ts";
import { frameOfFirstBlocks, outlineFrame } from "./zstd-frame.ts";

let fastestDecoder: FrameDecoder | undefined;

/** Decodes one zstd frame, and ignores the padding after it. */
export function expandZstd(
  input: Uint8Array,
  target: Uint8Array,
  decode: FrameDecoder = (fastestDecoder ??= loadSystemZstd() ?? loadBundledZstd()),
): Expansion {
  const outline = outlineFrame(input);
  if (outline.ok) {
    const length = decode(input.subarray(0, outline.end), target);
    if (length !== undefined) return { length };
  }
  const length = decodeReadableBlocks(input, outline.boundaries, target, decode);
  const reason = outline.ok ? "the zstd frame is damaged" : outline.reason;
  return { length, damage: { reason, decodedBytes: length } };
}

/**
 * A decoder that fails does not say how far it came, so the longest run of blocks that decodes is
 * found by bisection: a zeroed sector reads as over a thousand empty blocks.
 */
function decodeReadableBlocks(
  input: Uint8Array,
  boundaries: number[],
  target: Uint8Array,
  decode: FrameDecoder,
): number {
  const decodeFirst = (count: number): number | undefined =>
    count === 0 ? 0 : decode(frameOfFirstBlocks(input, boundaries, count), target);

  let readable = 0;
  let unreadable = boundaries.length;
  while (unreadable - readable > 1) {
    const middle = (readable + unreadable) >> 1;
    if (decodeFirst(middle) === undefined) unreadable = middle;
    else readable = middle;
  }
  // A failed attempt may have come last, and leaves the target in any state.
  return decodeFirst(readable) ?? 0;
}
