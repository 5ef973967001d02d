import { expandLzo } from "./lzo.ts";
import { Compression, type Expansion, MAX_COMPRESSED_EXTENT_SIZE } from "./methods.ts";
import { expandZlib } from "./zlib.ts";
import { expandZstd } from "./zstd.ts";

/**
 * `decodedBytes` is how far the output reached before damage was noticed. A decoder may notice
 * late or never, so only the data checksums prove any of these bytes right.
 */
export type Decoded = { ok: true } | { ok: false; reason: string; decodedBytes: number };

let scratch: Uint8Array | undefined;

/**
 * Decodes an extent as stored, with or without its sector padding, into `output`, which is
 * `ram_bytes` long. All of `output` is written: the content is cut or zero-extended to fit, and
 * a damaged extent gives whatever still decodes, in its right place, with zeros for the rest.
 * `sectorSize` comes from a valid superblock: a power of two from 4 to 64 KiB.
 */
export function decompress(
  compression: number,
  input: Uint8Array,
  output: Uint8Array,
  sectorSize: number,
): Decoded {
  // An extent may decode to more than ram_bytes, so the decoders always get the full room.
  const inPlace = output.length >= MAX_COMPRESSED_EXTENT_SIZE;
  const target = inPlace
    ? output.subarray(0, MAX_COMPRESSED_EXTENT_SIZE)
    : (scratch ??= new Uint8Array(MAX_COMPRESSED_EXTENT_SIZE));
  const stored = input.subarray(0, MAX_COMPRESSED_EXTENT_SIZE);

  const { length, damage } = expand(compression, stored, target, output.length, sectorSize);
  const kept = Math.min(length, output.length);
  if (!inPlace) output.set(target.subarray(0, kept));
  output.fill(0, kept);

  if (damage === undefined) return { ok: true };
  return { ok: false, reason: damage.reason, decodedBytes: Math.min(damage.decodedBytes, kept) };
}

function expand(
  compression: number,
  input: Uint8Array,
  target: Uint8Array,
  ramBytes: number,
  sectorSize: number,
): Expansion {
  switch (compression) {
    case Compression.ZLIB:
      return expandZlib(input, target, ramBytes);
    case Compression.LZO:
      return expandLzo(input, target, ramBytes, sectorSize);
    case Compression.ZSTD:
      return expandZstd(input, target);
    default:
      return {
        length: 0,
        damage: { reason: `${compression} is not a known compression method`, decodedBytes: 0 },
      };
  }
}
