/**
 * A partition editor copies a filesystem piece by piece: from its start to move it left, and from
 * its end to move it right. Cut off, either leaves the first part at the lower place and the rest at
 * the higher one.
 */
import { sameBytes } from "../../base/bytes.ts";
import { bisect, GIB, KIB, MIB, roundDown } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import { displayName } from "../../base/wording.ts";
import { problem } from "../../checker/catalogue.ts";
import { endToEnd, stretchOf } from "../../devices/container/arrangements.ts";
import { Layer, SECTOR } from "../../devices/container/layer.ts";
import { mappedDevice } from "../../devices/container/mapped-device.ts";
import { windowOn } from "../../devices/container/window.ts";
import type { Device } from "../../devices/device.ts";
import {
  MIN_BLOCK_SIZE,
  Superblock,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
} from "../../ondisk/superblock.ts";
import { assemble, memberOf, readSuperblockCopies, type Member } from "../../volume/members.ts";
import { Volume } from "../../volume/volume.ts";
import { Landmarks, liesOn, type Landmark } from "./landmarks.ts";

/** Any number of sectors is tried up to the first distance, and of mebibytes up to the second. */
const SHORT_MOVE = 16 * MIB;
const LONG_MOVE = 64 * GIB;
const LEAST_ROOM = 32 * KIB;
/** So many landmarks in a row may be damaged, or alike at both places, before one tells. */
const PATIENCE = 64;
const PRIMARY = SUPERBLOCK_OFFSETS[0]!;

/** In bytes of the disk. */
interface Room {
  readonly disk: Device;
  readonly start: number;
  readonly size: number;
  /** The space around the filesystem that no other partition takes. */
  readonly before: number;
  readonly after: number;
  /** Where the table and the disk's end suggest that it was to start. */
  readonly hints: readonly number[];
}

interface Move {
  /** Where the first part starts on the disk. */
  readonly start: number;
  readonly shift: number;
}

/** The same devices, each read through its seam if it has one. A sound one costs a few reads. */
export async function rejoined(devices: readonly Device[], task: Task): Promise<Device[]> {
  const found = [];
  for (const device of devices) found.push(memberOf(device, await readSuperblockCopies(device)));
  const members = found.filter((member) => member !== undefined);
  const result = [...devices];
  for (const member of members) {
    const room = roomAround(member);
    if (!room) continue;
    const peers = members.filter(
      ({ devid, superblock }) =>
        devid !== member.devid &&
        sameBytes(superblock.metadataUuid, member.superblock.metadataUuid),
    );
    const others = [...new Map(peers.map((peer) => [peer.devid, peer])).values()];
    const mover = new MoveSearch(member, others, room, task);
    const move = (await mover.findStart()) ?? (await mover.findRest());
    const seam = move && (await mover.findSeam(move));
    if (seam) result[devices.indexOf(member.device)] = joinedAt(seam, move, room, member.device);
  }
  return result;
}

function roomAround({ device, superblock }: Member): Room | undefined {
  if (device.superblockPlaces || superblock.isMetadump) return undefined;
  const { disk = device, start = 0, table } = device.surroundings ?? {};
  const size = Number(superblock.fields.devItem.totalBytes);
  const bounds = (table?.partitions ?? []).map(
    (each) => [each.start, each.start + each.size] as const,
  );
  const from = Math.max(0, ...bounds.flatMap(([, end]) => (end <= start ? end : [])));
  const to = Math.min(
    disk.size,
    ...bounds.flatMap(([begin]) => (begin >= start + size ? begin : [])),
  );
  const hints = [from, to - size, ...bounds.flatMap(([begin, end]) => [begin, end - size])];
  const room = { disk, start, size, before: start - from, after: to - start - size, hints };
  return Math.max(room.before, room.after) >= LEAST_ROOM ? room : undefined;
}

class MoveSearch {
  constructor(
    private readonly member: Member,
    private readonly others: readonly Member[],
    private readonly room: Room,
    private readonly task: Task,
  ) {}

  /** Where the rest is what was found, the first superblock lies further left. */
  async findStart(): Promise<Move | undefined> {
    const { superblock, copies } = this.member;
    if (!copies[0]?.fault) return undefined;
    const matches = (bytes: Uint8Array): boolean => {
      const { fields } = new Superblock(bytes);
      const isFirst =
        Number(fields.bytenr) === PRIMARY && fields.generation === superblock.fields.generation;
      return isFirst && sameBytes(fields.devItem.uuid, superblock.fields.devItem.uuid);
    };
    const first = { offset: PRIMARY, length: SUPERBLOCK_SIZE, isBlock: true, matches };
    const shift = await this.distanceOf(first, -1, this.room.before);
    return shift === undefined ? undefined : { start: this.room.start - shift, shift };
  }

  /** Where the start is what was found, the last thing that the filesystem holds is out of place. */
  async findRest(): Promise<Move | undefined> {
    const { disk, start, size, after } = this.room;
    if (after < LEAST_ROOM) return undefined;
    const device = windowOn(disk, start, size);
    const volume = await Volume.over(assemble([{ ...this.member, device }, ...this.others]));
    const lost: number[] = [];
    volume.blocks.useFallback(({ address }) => void lost.push(address));
    volume.loadChunks();
    const landmarks = new Landmarks(volume, this.member.devid);
    const [last] = [landmarks.last() ?? [], ...lost.map((address) => landmarks.ofBlock(address))]
      .flat()
      .sort((a, b) => b.offset - a.offset);
    if (!last || liesOn(device, last) !== false) return undefined;
    const shift = await this.distanceOf(last, 1, after);
    if (shift === undefined) return undefined;
    // What was met may be its first copy, with the second further on.
    const further = shift + (last.lead ?? 0);
    return {
      start,
      shift: further <= after && liesOn(disk, last, start + further) ? further : shift,
    };
  }

  /** Just past the last landmark that lies at the lower place. Undefined if too little lies at the higher. */
  async findSeam({ start, shift }: Move): Promise<number | undefined> {
    const { disk, size } = this.room;
    const eitherWay: Device = {
      ...windowOn(disk, start, size),
      alternatives: 1,
      read: (target, offset, other) => disk.read(target, start + offset + (other ? shift : 0)),
    };
    const volume = await Volume.of(
      assemble([{ ...this.member, device: eitherWay }, ...this.others]),
    );
    const landmarks = new Landmarks(volume, this.member.devid);
    const firstTelling = (offset: number): { landmark: Landmark; isLow: boolean } | undefined => {
      let tries = 0;
      for (const landmark of landmarks.from(offset)) {
        if (liesOn(disk, landmark, start)) return { landmark, isLow: true };
        if (liesOn(disk, landmark, start + shift)) return { landmark, isLow: false };
        if (++tries > PATIENCE) break;
      }
      return undefined;
    };
    const steps = Math.ceil(size / MIN_BLOCK_SIZE);
    const step = bisect(steps, (each) => !firstTelling(each * MIN_BLOCK_SIZE)?.isLow);
    const low = step > 0 ? firstTelling((step - 1) * MIN_BLOCK_SIZE)?.landmark : undefined;
    const seam = Math.max(low ? low.offset + low.length : 0, PRIMARY + SUPERBLOCK_SIZE);
    // One sector of data may just be there twice.
    const high = firstTelling(seam)?.landmark;
    const isSure = high && (high.isBlock || firstTelling(high.offset + MIB / 16)?.isLow === false);
    return isSure ? seam : undefined;
  }

  private async distanceOf(
    landmark: Landmark,
    direction: 1 | -1,
    most: number,
  ): Promise<number | undefined> {
    const { disk, start, hints } = this.room;
    const likely = hints.map((hint) => (hint - start) * direction);
    this.task.begin(`Looking for the rest of ${displayName(this.member.device.name)}`, 0, "items");
    for (const distance of distances(likely, most)) {
      if (liesOn(disk, landmark, start + distance * direction)) return distance;
      this.task.advance(1);
      if (this.task.due) await this.task.pause();
    }
    return undefined;
  }
}

function* distances(likely: readonly number[], most: number): Generator<number> {
  const rounded = likely.flatMap((each) => [roundDown(each, SECTOR), roundDown(each, MIB)]);
  yield* new Set(rounded.filter((each) => each > 0 && each <= most));
  for (let each = MIB; each <= Math.min(most, LONG_MOVE); each += MIB) yield each;
  for (let each = SECTOR; each <= Math.min(most, SHORT_MOVE); each += SECTOR) yield each;
}

/** What the table was found to say of the device was true of one part at most. */
function joinedAt(
  seam: number,
  { start, shift }: Move,
  { disk, size }: Room,
  device: Device,
): Device {
  const { locate } = endToEnd([
    stretchOf(disk, start, seam),
    stretchOf(disk, start + shift + seam, size - seam),
  ]);
  const layer = new Layer("half-moved partition", disk, () => {});
  const { name, sources, route, policy } = device;
  const below = (device.accidents ?? []).filter(
    ({ problem: { id } }) => !id.startsWith("partition-") && id !== "foreign-format",
  );
  const moved = problem("partition-half-moved", { name: displayName(name), seam, shift });
  return {
    ...mappedDevice(layer, size, locate, name),
    placement: {
      ...layer.placement,
      instead: "Copy the files out with btrfs-doctor restore, and then make a new filesystem.",
    },
    sources,
    route,
    policy,
    accidents: [...below, { problem: moved, explains: "all", endangersData: true }],
  };
}
