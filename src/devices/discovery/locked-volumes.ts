/** LUKS volumes, which wait until it is clear whether a passphrase has to be asked for. */
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { displayName, shellWord } from "../../base/wording.ts";
import { LayerError, type Warn } from "../container/layer.ts";
import type { Device } from "../device.ts";
import { UnfinishedReencryption, WrongPassphrase } from "../luks/header.ts";
import type { Decryption, LuksLock } from "../luks/open-luks.ts";
import { hasFirstHeader, hasSecondHeader } from "../luks/signature.ts";
import { readPhysicalVolume } from "../lvm/physical-volume.ts";
import { readMdMember } from "../md/member.ts";
import { readPartitionTable } from "../partitions/read-table.ts";
import { hasUuid } from "./choice.ts";
import { inside, type Candidate, type Discoveries } from "./discoveries.ts";
import { cryptsetupLine } from "./foreign-formats.ts";
import { anySuperblock, isSealed, primarySuperblock } from "./superblock-probe.ts";
import { withWholeContainer } from "./table-faults.ts";

export interface KeyOptions {
  /** Passphrases, or the bytes of key files. Each is tried on every LUKS volume. */
  readonly keys?: readonly Uint8Array[];
  /** Called at most once, if there are no keys and one is needed. */
  readonly askPassphrase?: (volume: string) => Promise<Uint8Array | undefined>;
  /** Files with detached headers or header backups, in any order. */
  readonly headers?: readonly string[];
}

/** A volume that is due. */
export interface Unlocking {
  readonly candidate: Candidate;
  /** Where the caller has something else to read, the lack of a passphrase is only a warning. */
  open(isOptional: boolean): Promise<Candidate | undefined>;
}

/** What the user has named, which may lie behind a lock. */
interface Choice {
  readonly fsid?: string;
  readonly partitions?: readonly string[];
}

interface DetachedHeader {
  readonly path: string;
  readonly decryption: Decryption;
  isUsed: boolean;
}

export class LockedVolumes {
  private readonly waiting = new Set<Candidate>();
  private readonly detached: DetachedHeader[] = [];
  private keys: readonly Uint8Array[] | undefined;
  /** By the digest of the volume key. A trial and the opening after it pay for one derivation. */
  private readonly decryptions = new Map<string, Decryption>();
  private hasOpenedAny = false;
  private refusal: WrongPassphrase | undefined;

  constructor(
    private readonly options: KeyOptions & Choice,
    private readonly warn: Warn,
    private readonly task: Task,
    /** Set in a trial: the one that asks for the passphrase. */
    private readonly keeper?: LockedVolumes,
  ) {
    if (options.keys?.length) this.keys = options.keys;
  }

  /** The same keys and headers, for a look into a device that may come to nothing. */
  forTrial(): LockedVolumes {
    const trial = new LockedVolumes(this.options, () => {}, this.task, this);
    trial.detached.push(...this.detached.map((header) => ({ ...header })));
    return trial;
  }

  forget(isMeant: (candidate: Candidate) => boolean): void {
    for (const candidate of this.waiting) if (isMeant(candidate)) this.waiting.delete(candidate);
  }

  async addHeader(file: Device): Promise<void> {
    if (!hasFirstHeader(file) && !hasSecondHeader(file)) {
      throw new StartError(`${displayName(file.name)} is no LUKS header`);
    }
    const opener = `cryptsetup open --readonly --header ${shellWord(file.name)} DEVICE plain`;
    const decryption = await this.open(await this.lockOn(file, opener));
    this.detached.push({ path: file.name, decryption, isUsed: false });
  }

  /** Nothing on a device says which detached header is its own, but the plaintext shows it. */
  async underKnownHeader(candidate: Candidate): Promise<Candidate | undefined> {
    if (this.detached.length === 0 || readMdMember(candidate.device)) return undefined;
    for (const header of this.detached) {
      if (await isRecognised(header.decryption(candidate.device))) return use(header, candidate);
    }
    return undefined;
  }

  /** Says whether the device is LUKS for certain. A second header may be left from an earlier use. */
  async notice(candidate: Candidate): Promise<boolean> {
    const { device } = candidate;
    const isCertain = hasFirstHeader(device);
    const isPossible = isCertain || (!(await primarySuperblock(device)) && hasSecondHeader(device));
    // A member whose superblock is at its end shows the start of its array.
    if (!isPossible || readMdMember(device)) return false;
    this.waiting.add(candidate);
    return isCertain;
  }

  mayHoldChoice({ filesystems, partitionNames }: Discoveries): boolean {
    const { fsid, partitions = [] } = this.options;
    const lacksFsid = fsid !== undefined && !filesystems.some((each) => hasUuid([each], fsid));
    return lacksFsid || partitions.some((name) => !partitionNames.has(name));
  }

  /** Once there is a passphrase, it is tried on all. `unknown` devices may be meant by a header. */
  take(
    isNeeded: (candidate: Candidate) => boolean,
    unknown: readonly Candidate[],
  ): Unlocking | undefined {
    const [header, ...otherHeaders] = this.detached.filter(({ isUsed }) => !isUsed);
    const left = [...new Set([...this.waiting, ...unknown])].filter((each) => !each.cryptsetup);
    if (header && otherHeaders.length === 0 && left.length === 1 && isNeeded(left[0]!)) {
      const candidate = left[0]!;
      this.waiting.delete(candidate);
      this.warn(
        `the header ${displayName(header.path)} shows no superblock in ` +
          `${displayName(candidate.device.name)}; it may be that of another volume`,
      );
      const plain = use(header, candidate);
      return { candidate, open: async () => plain };
    }
    const candidate = [...this.waiting].find((each) => this.keys !== undefined || isNeeded(each));
    if (!candidate) return undefined;
    this.waiting.delete(candidate);
    return { candidate, open: (isOptional) => this.unlock(candidate, isOptional) };
  }

  /** Refuses a key or a header that was of no use, and names the volumes that were not needed. */
  finish(): void {
    if (this.refusal && !this.hasOpenedAny) throw this.refusal;
    const unused = this.detached.find(({ isUsed }) => !isUsed);
    if (unused) {
      throw new StartError(
        `the header ${displayName(unused.path)} fits none of the devices; if the superblocks ` +
          "are lost, give its device alone, or name it with --partition or --offset",
      );
    }
    for (const { device } of this.waiting) {
      this.warn(
        `${displayName(device.name)} is a LUKS volume, and was left locked; ` +
          "to open it, name it with --partition or give --key-file",
      );
    }
  }

  private async unlock(candidate: Candidate, isOptional: boolean): Promise<Candidate | undefined> {
    const { device } = candidate;
    try {
      const lock = await this.lockOn(device, cryptsetupLine(device, "--readonly"));
      const { layer, segment } = lock.header;
      if (segment.offset === 0 || segment.offset >= device.size) {
        throw layer.error("has a header and no data; give it with --header, beside its device");
      }
      const hint = isOptional ? " (or none, for the remains of an earlier btrfs)" : "";
      const decryption = await this.open(lock, hint);
      return opened(
        await withWholeContainer(candidate, decryption),
        decryption,
        cryptsetupLine(device),
      );
    } catch (error) {
      const isFinal = !(error instanceof LayerError) || error instanceof UnfinishedReencryption;
      if (isFinal || !isOptional) throw error;
      if (!(error instanceof WrongPassphrase)) this.warn(error.message);
      return undefined;
    }
  }

  private async lockOn(holder: Device, opener: string): Promise<LuksLock> {
    const { LuksLock } = await import("../luks/open-luks.ts");
    return new LuksLock(holder, opener, this.warn);
  }

  private async open(lock: LuksLock, hint = ""): Promise<Decryption> {
    if (this.keeper) return this.keeper.open(lock, hint);
    const { layer, digest, segment } = lock.header;
    const identity = JSON.stringify([[...digest.value], segment]);
    if (!this.keys) {
      const answer = await this.options.askPassphrase?.(displayName(layer.source.name) + hint);
      this.keys = answer ? [answer] : [];
    }
    const noKey = (): LayerError =>
      layer.error(
        "is encrypted, and needs its passphrase: type it on a terminal, or give --key-file",
      );
    if (this.keys.length === 0) throw noKey();
    try {
      const decryption = this.decryptions.get(identity) ?? (await lock.open(this.keys, this.task));
      this.decryptions.set(identity, decryption);
      this.hasOpenedAny = true;
      return decryption;
    } catch (error) {
      if (!(error instanceof WrongPassphrase)) throw error;
      // An empty answer is how one goes on without a passphrase.
      if (this.keys !== this.options.keys && this.keys[0]!.length === 0) throw noKey();
      throw (this.refusal = error);
    }
  }
}

function use(header: DetachedHeader, candidate: Candidate): Candidate {
  header.isUsed = true;
  const opener = cryptsetupLine(candidate.device, `--header ${shellWord(header.path)}`);
  return opened(candidate, header.decryption, opener);
}

function opened(locked: Candidate, decryption: Decryption, cryptsetup: string): Candidate {
  return { ...inside(locked, "LUKS", decryption(locked.device)), cryptsetup };
}

/** By checksums, since noise has any short magic now and then. */
async function isRecognised(device: Device): Promise<boolean> {
  const superblock = await anySuperblock(device);
  if (superblock && (await isSealed(superblock))) return true;
  const quiet = (): void => {};
  return (
    hasFirstHeader(device) ||
    !!(readMdMember(device) ?? readPhysicalVolume(device, quiet)) ||
    readPartitionTable(device, quiet)?.scheme === "GPT"
  );
}

/** For a device that is looked into no further: its plaintext if it is LUKS, and otherwise itself. */
export async function unlocked(
  device: Device,
  keys: readonly Uint8Array[],
  warn: Warn,
  task: Task,
): Promise<Device> {
  if (keys.length === 0) return device;
  const volumes = new LockedVolumes({ keys }, warn, task);
  await volumes.notice({ device, sources: [], route: [] });
  return (await volumes.take(() => true, [])?.open(false))?.device ?? device;
}
