import { statSync } from "node:fs";
import { roundDown } from "../../base/numbers.ts";
import { remembered } from "../../base/once.ts";
import type { Steps } from "../../base/resumable.ts";
import type { Task } from "../../base/task.ts";
import type { Device } from "../../devices/device.ts";
import { DeviceWatch } from "../../devices/host/device-watch.ts";
import { isRawDisk } from "../../devices/host/raw-disk.ts";
import { loadChecksum } from "../../ondisk/checksum.ts";
import { crc32c } from "../../ondisk/crc32c.ts";
import { SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from "../../ondisk/superblock.ts";
import type { Volume } from "../../volume/volume.ts";
import type { OpenChoices } from "../choices.ts";
import { chunkAreas, deviceArea, holdsTreeBlocks } from "./areas.ts";
import type { BlockIndex } from "./block-index.ts";
import { IndexFile } from "./index-file.ts";
import { everyFormat, formatOf } from "./recogniser.ts";
import { Scan } from "./scan.ts";

const SAVE_INTERVAL_MS = 5000;
const FINGERPRINT_SAMPLES = 64;
const SHA256 = 2;
/** The name of the scan of whole devices. A scan of chunks is named by a hash of their layout. */
const WHOLE_DEVICES = 0;

/** A scan that is under way. It yields after each window. */
type Windows = Generator<void, void>;

/** The scans of one set of devices. Each runs at most once, and with an index file once for all runs. */
export class Scans {
  private readonly finished = new Map<number, BlockIndex>();
  private readonly underWay = new Map<number, Windows>();
  private readonly watch: DeviceWatch;

  constructor(
    /** In the order that the records' `device` refers to. */
    readonly devices: readonly Device[],
    private readonly task: Task,
    private readonly file?: IndexFile,
    private readonly onScan?: OpenChoices["onScan"],
  ) {
    this.watch = new DeviceWatch(devices);
  }

  static async of(
    devices: readonly Device[],
    indexPath: string | undefined,
    task: Task,
    onScan?: OpenChoices["onScan"],
  ): Promise<Scans> {
    if (indexPath === undefined) return new Scans(devices, task, undefined, onScan);
    const { digest } = (await loadChecksum(SHA256))!;
    // The order in which the user names the devices must not matter.
    const prints = devices
      .map((device) => ({ device, print: digest(fingerprintOf(device)) }))
      .sort((a, b) => Buffer.compare(a.print, b.print));
    const identity = digest(Buffer.concat(prints.map(({ print }) => print)));
    const file = new IndexFile(indexPath, identity, devices.length);
    return new Scans(
      prints.map(({ device }) => device),
      task,
      file,
      onScan,
    );
  }

  /** The blocks of every filesystem, wherever they lie. */
  async wholeDevices(): Promise<BlockIndex> {
    const known = this.finished.get(WHOLE_DEVICES);
    if (known) return known;
    this.onScan?.();
    const areas = this.devices.map((device, number) => deviceArea(device, number));
    const scan = new Scan(areas, await everyFormat(), this.file?.resume(WHOLE_DEVICES));
    const windows = this.run(WHOLE_DEVICES, scan, "Scanning for tree blocks");
    try {
      while (!windows.next().done) if (this.task.due) await this.task.pause();
    } finally {
      windows.return();
    }
    return scan.state.index;
  }

  /** The blocks in a volume's metadata chunks. A fallback needs it in mid-read, so it cannot await. */
  metadataOf(volume: Volume): BlockIndex {
    const name = layoutHashOf(volume);
    if (!this.finished.has(name)) {
      const windows = this.metadataWindows(name, volume);
      try {
        this.task.block(() => {
          while (!windows.next().done) if (this.task.due) this.task.report();
        });
      } finally {
        this.end(name, windows);
      }
    }
    return this.finished.get(name)!.committed(volume.superblock.generation);
  }

  /** The same scan, with pauses. A read that needs it meanwhile goes on from where it has got to. */
  *prepareMetadataOf(volume: Volume): Steps {
    const name = layoutHashOf(volume);
    if (this.finished.has(name)) return;
    const windows = this.metadataWindows(name, volume);
    try {
      while (!windows.next().done) if (this.task.due) yield;
    } finally {
      this.end(name, windows);
    }
  }

  private metadataWindows(name: number, volume: Volume): Windows {
    return remembered(this.underWay, name, () => {
      this.onScan?.(volume);
      const scan = new Scan(chunkAreas(volume), [formatOf(volume)], this.file?.resume(name));
      return this.run(name, scan, "Scanning the metadata");
    });
  }

  private end(name: number, windows: Windows): void {
    if (this.underWay.get(name) === windows) this.underWay.delete(name);
    windows.return();
  }

  /** Saves the scan as it goes, and also when it is cut short. */
  private *run(name: number, scan: Scan, stage: string): Windows {
    const { state } = scan;
    let saved = { count: state.index.count, position: state.position, time: performance.now() };
    const save = (): void => {
      this.watch.check();
      if (state.position > saved.position) this.file?.append(name, state, saved.count);
      saved = { count: state.index.count, position: state.position, time: performance.now() };
    };
    const resume = this.task.interrupt(stage, scan.total);
    this.task.advance(state.position);
    try {
      for (const windows = scan.windows(this.task); !windows.next().done;) {
        if (performance.now() - saved.time >= SAVE_INTERVAL_MS) save();
        yield;
      }
      this.finished.set(name, state.index);
    } finally {
      save();
      resume();
    }
  }
}

/** Any commit changes the superblocks, and any write to an image file its time. */
function fingerprintOf(device: Device): Uint8Array {
  const { size, placement } = device;
  const status =
    "path" in placement && !isRawDisk(placement.path)
      ? statSync(placement.path, { bigint: true })
      : undefined;
  const spread = Array.from({ length: FINGERPRINT_SAMPLES }, (_, sample) =>
    roundDown((size * sample) / FINGERPRINT_SAMPLES, SUPERBLOCK_SIZE),
  );
  const superblocks = device.superblockPlaces?.values() ?? SUPERBLOCK_OFFSETS;
  const samples = [...superblocks, ...spread].map((offset) => {
    const sample = new Uint8Array(SUPERBLOCK_SIZE);
    return device.read(sample, offset) ? sample.fill(0) : sample;
  });
  return Buffer.concat([Buffer.from(`${size} ${status?.isFile() && status.mtimeNs}`), ...samples]);
}

function layoutHashOf({ chunks, members, superblock }: Volume): number {
  const layout = [
    [...superblock.metadataUuid],
    [...members.keys()].sort(),
    chunks.all.filter(holdsTreeBlocks),
  ];
  return Math.max(crc32c(Buffer.from(JSON.stringify(layout))), WHOLE_DEVICES + 1);
}
