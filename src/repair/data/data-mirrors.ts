/** Mends bad copies of file data, and its parity, sector by sector. */
import { sameBytes } from "../../base/bytes.ts";
import { IntervalSet, type Interval } from "../../base/interval-set.ts";
import { roundDown } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import { formatSize } from "../../base/wording.ts";
import { DataChecksums } from "../../files/data-checksums.ts";
import { DataReader, Sector } from "../../files/data-reader.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import { STRIPE_LENGTH } from "../../ondisk/device-items.ts";
import { TreeId } from "../../ondisk/key.ts";
import { parityOf } from "../../ondisk/parity.ts";
import type { Chunk, DeviceAddress } from "../../volume/chunk.ts";
import { isStale } from "../../volume/members.ts";
import type { Write } from "../commit/changes.ts";
import { readOrUndefined } from "../commit/commit.ts";
import { hasStaleStripe, isWritable } from "../devices.ts";
import type { Plan } from "../plan.ts";
import type { Survey } from "../survey.ts";
import { ReferenceColumn } from "./data-references.ts";

/**
 * The data that has a copy or parity on a device which missed commits. All of it must be compared
 * before that device gets a current superblock, which would make it as trusted as the others.
 */
export function dataOnStaleDevices({ volume, references }: Survey): Interval[] {
  const affected = new Set(volume.chunks.all.filter((chunk) => hasStaleStripe(chunk, volume)));
  const ranges: Interval[] = [];
  for (let row = 0; affected.size > 0 && row < references.length; row++) {
    const start = references.get(row, ReferenceColumn.START);
    const chunk = volume.chunks.find(start);
    if (!chunk || !affected.has(chunk)) continue;
    ranges.push([start, Math.min(start + references.get(row, ReferenceColumn.LENGTH), chunk.end)]);
  }
  return ranges;
}

/** Goes by the planned checksums. */
export async function dataMirrorWrites(
  plan: Plan,
  ranges: IntervalSet,
  task: Task,
): Promise<Write[]> {
  const rewriter = new CopyRewriter(plan);
  const { chunks, superblock } = plan.volume;
  const { sectorSize } = superblock;
  task.begin("Comparing copies of data", ranges.total);
  for (const chunk of chunks.all) {
    const { copies, parity } = chunk.profile;
    for (const [start, end] of copies > 1 || parity > 0
      ? ranges.within(chunk.start, chunk.end)
      : []) {
      for (let at = roundDown(start, sectorSize); at < end; at += sectorSize) {
        if (parity > 0) rewriter.rewriteRow(chunk, at);
        else rewriter.rewriteCopies(chunk, at);
        task.advance(sectorSize);
        if (task.due) await task.pause();
      }
    }
  }
  const writes = [...rewriter.writes.values()];
  if (writes.length > 0) {
    const size = formatSize(writes.length * sectorSize);
    plan.fix(`rewrite ${size} of bad copies and parity of file data from what is good`);
  }
  const loss = "parity that disagrees with data without checksums; the data is taken to be right";
  await plan.loseData(loss, rewriter.presumed, task);
  return writes;
}

interface GoodSector {
  readonly bytes: Uint8Array;
  readonly isProven: boolean;
}

class CopyRewriter {
  /** By place, since the sectors of a row share their parity. */
  readonly writes = new Map<string, Write>();
  /** Sectors without a checksum, whose parity is overwritten although it may be the one that is right. */
  readonly presumed = new IntervalSet();
  private readonly reader: DataReader;
  private readonly checksums: DataChecksums;

  constructor(private readonly plan: Plan) {
    this.reader = new DataReader(plan.volume);
    this.checksums = new DataChecksums(plan.volume, [plan.tree(TreeId.CSUM)]);
  }

  rewriteCopies(chunk: Chunk, address: Logical): void {
    const good = this.goodSector(address);
    for (let copy = 0; good && copy < chunk.profile.copies; copy++) {
      this.rewrite(chunk.locate(address, copy), good);
    }
  }

  /** Parity is recomputed only from a row in which no data is known to be bad. */
  rewriteRow(chunk: Chunk, address: Logical): void {
    const { dataStripes, profile } = chunk;
    const first = address - chunk.columnOf(address) * STRIPE_LENGTH;
    const row = Array.from({ length: dataStripes }, (_, column) =>
      this.goodSector(first + column * STRIPE_LENGTH),
    );
    const placeOf = (column: number): DeviceAddress => chunk.locateColumn(address, column);
    const wasBad = row.map((good, column) => good && this.rewrite(placeOf(column), good));
    if (!row.every((good) => good !== undefined)) return;
    // What stands for a missing column was rebuilt from the bad one, unless a checksum says not.
    const isGuessed = ({ isProven }: GoodSector, column: number): boolean =>
      !isProven && !this.plan.volume.members.has(placeOf(column).devid);
    if (wasBad.includes(true) && row.some(isGuessed)) return;
    const data = row.map(({ bytes }) => bytes);
    for (const [syndrome, bytes] of parityOf(data, profile.parity).entries()) {
      if (!this.rewrite(placeOf(dataStripes + syndrome), { bytes, isProven: true })) continue;
      row.forEach(({ isProven }, column) => {
        const at = first + column * STRIPE_LENGTH;
        if (!isProven) this.presumed.add(at, at + bytes.length);
      });
    }
  }

  private goodSector(address: Logical): GoodSector | undefined {
    const { bytes, states } = this.reader.read(address, 1, this.checksums);
    if (states[0]! < Sector.UNCHECKED) return undefined;
    const { sectorSize } = this.plan.volume.superblock;
    return {
      bytes: new Uint8Array(bytes.subarray(0, sectorSize)),
      isProven: states[0] === Sector.PROVEN,
    };
  }

  /**
   * Without a checksum, a copy that differs is taken for the bad one only on a stale device. Says
   * whether it overwrites what a current device holds.
   */
  private rewrite(place: DeviceAddress, { bytes, isProven }: GoodSector): boolean {
    const { members, superblock } = this.plan.volume;
    if (!isWritable(this.plan.volume, place.devid)) return false;
    const member = members.get(place.devid)!;
    const present = readOrUndefined(member.device, place.offset, bytes.length);
    const isCurrent = present !== undefined && !isStale(member, superblock);
    if ((present && sameBytes(present, bytes)) || (isCurrent && !isProven)) return false;
    this.writes.set(`${place.devid} ${place.offset}`, { ...place, bytes });
    return isCurrent;
  }
}
