/** What the device extents, and the bytes on the devices, say of where a chunk's stripes are. */
import { viewOf } from "../../base/bytes.ts";
import { MIB } from "../../base/numbers.ts";
import type { Task } from "../../base/task.ts";
import type { Logical } from "../../ondisk/addresses.ts";
import type { Item } from "../../ondisk/block-builder.ts";
import { chunkItem, devExtent } from "../../ondisk/device-items.ts";
import { KeyType, TreeId } from "../../ondisk/key.ts";
import type { Chunk, DeviceAddress } from "../../volume/chunk.ts";
import type { Volume } from "../../volume/volume.ts";
import { Prober } from "../chunks/prober.ts";
import { soleBest } from "./bits.ts";
import { chunkOf } from "./chunk-search.ts";

interface DeviceExtent extends DeviceAddress {
  readonly chunk: Logical;
  readonly length: number;
}

export class DeviceExtents {
  private readonly byPlace = new Map<string, DeviceExtent>();

  constructor(
    private readonly volume: Volume,
    private readonly task: Task,
  ) {
    // Unpacking a dump moves the stripes, and leaves the device extents as they were.
    const cursor = volume.superblock.isMetadump ? undefined : volume.tree(TreeId.DEV)?.items();
    while (cursor?.next()) {
      const { type, objectid: devid, offset, view, at } = cursor.item;
      if (type !== KeyType.DEV_EXTENT) continue;
      const [chunk, length] = [devExtent.chunkOffset.get(view, at), devExtent.length.get(view, at)];
      this.byPlace.set(nameOf({ devid, offset }), { devid, offset, chunk, length });
    }
  }

  get areKnown(): boolean {
    return this.byPlace.size > 0;
  }

  at(place: DeviceAddress): DeviceExtent | undefined {
    return this.byPlace.get(nameOf(place));
  }

  of(chunk: Logical): DeviceExtent[] {
    return [...this.byPlace.values()].filter((extent) => extent.chunk === chunk);
  }

  /** Whether each stripe of a chunk item has a device extent of its own that says the same. */
  bearOut(item: Item): boolean {
    const chunk = chunkOf(item);
    if (chunk?.length !== chunkItem.length.get(viewOf(item.data), 0)) return false;
    if (new Set(chunk.stripes.map(nameOf)).size < chunk.stripes.length) return false;
    return chunk.stripes.every((place) => {
      const extent = this.at(place);
      return extent?.chunk === chunk.start && extent.length === chunk.stripeSize;
    });
  }

  /**
   * With one stripe that has no device extent and one device extent that has no stripe, one of the
   * two has moved. Gives the stripe and its true place if it is the stripe. `devids` are those that
   * the stripes' UUIDs stand for.
   */
  strayStripe(
    chunk: Chunk,
    devids: readonly (number | undefined)[],
  ): { index: number; place: DeviceAddress } | undefined {
    const { stripes, stripeSize } = chunk;
    const isOnItsDevice = (index: number, { devid }: DeviceAddress): boolean =>
      devid === (devids[index] ?? devid);
    const spare = new Set(this.of(chunk.start));
    const strays = [...stripes.keys()].filter(
      (index) =>
        !(isOnItsDevice(index, stripes[index]!) && spare.delete(this.at(stripes[index]!)!)),
    );
    if (strays.length !== 1 || spare.size !== 1) return undefined;
    const index = strays[0]!;
    const extent = [...spare][0]!;

    const others = [...this.byPlace.values()].filter((each) => each !== extent);
    const possible = [stripes[index]!, extent].filter(
      (place) => isOnItsDevice(index, place) && this.hasRoom(place, stripeSize, others),
    );
    const byContent =
      possible.length === 1
        ? possible[0]
        : soleBest(possible, (place) => this.sightings(chunk, place));
    const winner = byContent ?? soleBest(possible, (place) => snugness(place, others));
    return winner === extent ? { index, place: extent } : undefined;
  }

  private hasRoom(
    { devid, offset }: DeviceAddress,
    length: number,
    others: readonly DeviceExtent[],
  ): boolean {
    const { members, superblock } = this.volume;
    const size =
      members.get(devid)?.superblock.fields.devItem.totalBytes ?? Number.MAX_SAFE_INTEGER;
    const collides = (other: DeviceExtent): boolean =>
      other.devid === devid &&
      other.offset < offset + length &&
      offset < other.offset + other.length;
    return (
      offset % superblock.sectorSize === 0 && offset + length <= size && !others.some(collides)
    );
  }

  private sightings(chunk: Chunk, { devid, offset }: DeviceAddress): number {
    const device = this.volume.members.get(devid)?.device;
    return device ? new Prober(this.volume, this.task).sight(chunk, device, offset).length : 0;
  }
}

/** The kernel starts a device extent where another ends, and in whole megabytes as a rule. */
function snugness({ devid, offset }: DeviceAddress, others: readonly DeviceExtent[]): number {
  const follows = others.some(
    (other) => other.devid === devid && other.offset + other.length === offset,
  );
  return 2 * Number(follows) + Number(offset % MIB === 0);
}

function nameOf({ devid, offset }: DeviceAddress): string {
  return `${devid} ${offset}`;
}
