import { findSegments } from "./lzo-segments.ts";
import { quickLzo } from "./lzo1x-quick.ts";
import { decodeLzo1x } from "./lzo1x.ts";
import type { DecodeFault, Expansion } from "./methods.ts";

/** Decodes an LZO extent. Its segments stand alone, so damage in one does not cost the others. */
export function expandLzo(
  input: Uint8Array,
  target: Uint8Array,
  ramBytes: number,
  sectorSize: number,
  quick = quickLzo(),
): Expansion {
  const { segments, fault: framingFault } = findSegments(
    input,
    sectorSize,
    ramBytes,
    target.length,
  );
  const soundLength = framingFault ? undefined : quick?.(input, segments, target, sectorSize);
  if (soundLength !== undefined) return { length: soundLength };

  let length = 0;
  let damage: DecodeFault | undefined;

  for (const segment of segments) {
    const at = segment.sector * sectorSize;
    target.fill(0, length, at);
    const decoded = decodeLzo1x(
      new DataView(input.buffer, input.byteOffset + segment.start, segment.end - segment.start),
      new DataView(target.buffer, target.byteOffset + at, sectorSize),
    );
    length = at + decoded.length;

    const fallsShort = decoded.length < sectorSize && segment !== segments.at(-1);
    const fault = decoded.fault ?? (fallsShort ? "decodes to less than a sector" : undefined);
    if (fault !== undefined) {
      damage ??= { reason: `LZO segment ${segment.sector} ${fault}`, decodedBytes: length };
    }
  }

  if (framingFault !== undefined) {
    const decodedBytes = Math.min(framingFault.sector * sectorSize, length);
    if (damage === undefined || decodedBytes < damage.decodedBytes) {
      damage = { reason: framingFault.reason, decodedBytes };
    }
  }
  return { length, damage };
}
