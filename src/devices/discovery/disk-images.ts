/** The layers that wrap a whole disk in a file: compression, virtual disks and mapfiles. */
import type { Task } from "../../base/task.ts";
import { displayName, formatSize } from "../../base/wording.ts";
import { compressionOf } from "../compressed/decoders.ts";
import { MAX_EXPANSION, unpack, type Allowance } from "../compressed/unpack.ts";
import { Layer, LayerError, type Warn } from "../container/layer.ts";
import type { Device } from "../device.ts";
import type { DiskGuard } from "../host/disk-guard.ts";
import { FileDevice } from "../host/file-device.ts";
import { diskSizeOf, withMapfile, type Mapfile } from "../mapfile.ts";
import { openVirtualDisk } from "../virtual/open-virtual-disk.ts";
import { inside, type Candidate } from "./discoveries.ts";

const MAX_DEPTH = 12;

export function requireDepth({ device, route }: Candidate): void {
  if (route.length <= MAX_DEPTH) return;
  throw new LayerError(`${displayName(device.name)} lies in more than ${MAX_DEPTH} containers`);
}

/** Owns every file that is opened on the way. */
export class DiskImages {
  private readonly files = new Map<string, Device>();
  private readonly unpacked: FileDevice[] = [];
  private readonly allowance: Allowance = { bytes: 0 };

  constructor(
    readonly policy: DiskGuard,
    private readonly allowedFolders: readonly string[],
    private readonly warn: Warn,
    private readonly task: Task,
  ) {}

  openFile(path: string): Device {
    let file = this.files.get(path);
    if (!file) {
      file = this.policy.guard(FileDevice.open(path));
      this.files.set(path, file);
      this.allowance.bytes += file.size * MAX_EXPANSION;
    }
    return file;
  }

  close(): void {
    for (const file of [...this.files.values(), ...this.unpacked]) file.close();
  }

  /** One layer off; undefined if the device is no image. */
  async unwrap(candidate: Candidate): Promise<Candidate | undefined> {
    requireDepth(candidate);
    const { allowedFolders, warn } = this;
    const compression = compressionOf(candidate.device);
    if (compression) {
      const layer = new Layer(`${compression.name} stream`, candidate.device, warn);
      if (candidate.cryptsetup) {
        throw layer.error("is not unpacked, since that would put plaintext in a temporary file");
      }
      const file = await unpack(layer, compression, this.allowance, this.task);
      this.unpacked.push(file);
      return { ...inside(candidate, layer.kind, file), path: candidate.path };
    }
    const openFile = (path: string): Device => this.openFile(path);
    const disk = openVirtualDisk(candidate.device, {
      path: candidate.path,
      allowedFolders,
      openFile,
      warn,
    });
    return disk && inside(candidate, disk.description, disk.device);
  }

  async unwrapAll(candidate: Candidate): Promise<Candidate> {
    const inner = await this.unwrap(candidate);
    return inner ? this.unwrapAll(inner) : candidate;
  }

  /**
   * A copy may have been compressed or converted since ddrescue made it, so the mapfile goes with
   * the layer whose size it states, or else with the first that is not compressed.
   */
  async applyMapfile(file: Candidate, mapfile: Mapfile): Promise<Candidate> {
    let fallback: Candidate | undefined;
    let candidate: Candidate | undefined = file;
    while (candidate && candidate.device.size !== mapfile.end) {
      if (!compressionOf(candidate.device)) fallback ??= candidate;
      candidate = await this.unwrap(candidate);
    }
    const copy = (candidate ?? fallback)!;
    const { name } = copy.device;
    const size = diskSizeOf(copy.device, mapfile);
    const unread = size - mapfile.rescued.covered(0, size);
    if (mapfile.rescued.overlaps(size, Infinity)) {
      this.warn(
        `the mapfile of ${displayName(name)} lists more than that holds; is it the right one?`,
      );
    }
    if (unread === 0) return copy;
    return {
      ...inside(copy, `mapfile (${formatSize(unread)} unread)`, withMapfile(copy.device, mapfile)),
      path: copy.path,
      isBare: copy.isBare,
    };
  }
}
