/**
 * How btrfs frames LZO: a u32 total length that counts itself, then for each sector of content a
 * u32 length and an LZO1X stream.
 */

const LENGTH_SIZE = 4;
const END_MARKER = [0x11, 0, 0];

export interface Segment {
  /** Which sector of the content it holds. */
  sector: number;
  /** Where its LZO1X stream lies in the extent. */
  start: number;
  end: number;
}

export interface SegmentList {
  segments: Segment[];
  /** Set if the framing is damaged, with the first sector of content that this puts in doubt. */
  fault?: { reason: string; sector: number };
}

interface Frame {
  bytes: Buffer;
  sectorSize: number;
  maxSegments: number;
  /** Undefined if the stored total cannot be right. */
  total: number | undefined;
}

/** Lists the segments in order, the ones behind a damaged length too if they can be placed. */
export function findSegments(
  input: Uint8Array,
  sectorSize: number,
  ramBytes: number,
  capacity: number,
): SegmentList {
  const bytes = Buffer.from(input.buffer, input.byteOffset, input.length);
  const total = readTotal(bytes, sectorSize);
  const frame: Frame = { bytes, sectorSize, total, maxSegments: Math.floor(capacity / sectorSize) };

  const segments = followLengths(frame, LENGTH_SIZE);
  const sector = segments.length;
  if (!reachesEnd(frame, segments)) {
    const searchFrom = segments.at(-1)?.start ?? LENGTH_SIZE;
    const sectorCount = Math.ceil(Math.min(ramBytes, capacity) / sectorSize);
    const tail = findTail(frame, searchFrom, sectorCount).filter((late) => late.sector >= sector);
    const reason = `the LZO framing breaks off at segment ${sector}`;
    return { segments: [...segments, ...tail], fault: { reason, sector } };
  }
  if (total === undefined) {
    return { segments, fault: { reason: "the LZO total length does not fit the extent", sector } };
  }
  return { segments };
}

/** An extent has no sector beyond the one in which its total ends. */
function readTotal(bytes: Buffer, sectorSize: number): number | undefined {
  if (bytes.length < LENGTH_SIZE) return undefined;
  const total = bytes.readUInt32LE(0);
  const padding = bytes.length - total;
  return total > LENGTH_SIZE && padding >= 0 && padding < sectorSize ? total : undefined;
}

/** A length never straddles a sector, so up to three bytes of padding may come first. */
function skipPadding(at: number, sectorSize: number): number {
  const leftInSector = sectorSize - (at % sectorSize);
  return leftInSector < LENGTH_SIZE ? at + leftInSector : at;
}

/** The most that LZO1X makes of a sector which does not compress. */
function maxStreamLength(sectorSize: number): number {
  return sectorSize + sectorSize / 16 + 64 + END_MARKER.length;
}

/** Where the stream ends whose length is stored at `at`, if that length is a possible one. */
function streamEnd({ bytes, sectorSize }: Frame, at: number): number | undefined {
  if (at + LENGTH_SIZE > bytes.length) return undefined;
  const length = bytes.readUInt32LE(at);
  const end = at + LENGTH_SIZE + length;
  const possible = length >= END_MARKER.length && length <= maxStreamLength(sectorSize);
  return possible && end <= bytes.length ? end : undefined;
}

function followLengths(frame: Frame, from: number): Segment[] {
  const segments: Segment[] = [];
  let at = from;
  while (at !== frame.total && segments.length < frame.maxSegments) {
    at = skipPadding(at, frame.sectorSize);
    const end = at === frame.total ? undefined : streamEnd(frame, at);
    if (end === undefined) break;
    segments.push({ sector: segments.length, start: at + LENGTH_SIZE, end });
    at = end;
  }
  return segments;
}

/** Without a total, the last segment is the one that only its sector's padding follows. */
function reachesEnd({ bytes, sectorSize, total }: Frame, segments: Segment[]): boolean {
  const end = segments.at(-1)?.end;
  if (end === undefined) return false;
  if (total !== undefined) return end === total || skipPadding(end, sectorSize) === total;
  return bytes.length - end < sectorSize && bytes.subarray(end).every((byte) => byte === 0);
}

/**
 * Finds the longest chain of segments that runs to the extent's end. How many were lost before it
 * is unknown, so their sectors are counted back from the last.
 */
function findTail(frame: Frame, from: number, sectorCount: number): Segment[] {
  for (let at = from; at < frame.bytes.length; at++) {
    const end = streamEnd(frame, at);
    if (end === undefined || !hasEndMarker(frame.bytes, end)) continue;
    const chain = followLengths(frame, at);
    if (reachesEnd(frame, chain)) {
      const first = sectorCount - chain.length;
      return chain.map((segment) => ({ ...segment, sector: first + segment.sector }));
    }
  }
  return [];
}

function hasEndMarker(bytes: Buffer, end: number): boolean {
  return END_MARKER.every((byte, index) => bytes[end - END_MARKER.length + index] === byte);
}
