/**
 * Answers the page, on the thread that has the filesystem. So the disks have one reader, a passphrase
 * is asked for once, and one scan serves all. Jobs and questions take turns in the jobs' pauses.
 */
import { resolve } from "node:path";
import { GIB } from "../../base/numbers.ts";
import { StartError } from "../../base/start-error.ts";
import { displayName } from "../../base/wording.ts";
import { storedBytes } from "../../restore/plan.ts";
import type { SalvagedVolume } from "../../salvage/open-volume.ts";
import type { Answers } from "../messages.ts";
import type { Location, RestoreOrder, Search, Status } from "../protocol.ts";
import type { BackgroundTask } from "./background.ts";
import { blockPageOf, treesOf } from "./blocks.ts";
import { Checkup, type ReadingsOf } from "./checkup.ts";
import { DeviceMap } from "./device-map.ts";
import { Files } from "./files.ts";
import { Folders } from "./folders.ts";
import { hostFolderAt } from "./host-folder.ts";
import { Job } from "./job.ts";
import { Proofs } from "./proofs.ts";
import { commandFor, Restoring, type Origin } from "./restoring.ts";
import { FileSearch } from "./search.ts";
import { Versions } from "./versions.ts";

/** Up to this much, the first check reads the data too. More may be too much for a failing disk. */
const READ_UNASKED = GIB;

export interface SessionParts {
  readonly origin: Origin;
  readonly readingsOf: ReadingsOf;
  /** The one with which the volume was opened. */
  readonly background: BackgroundTask;
  readonly onWarning: (message: string) => void;
  readonly onChange: () => void;
}

export class Session {
  readonly answers: Answers;
  private readonly files: Files;
  private readonly folders: Folders;
  private checkup: Checkup | undefined;
  private checksDone = 0;
  private check: Job | undefined;
  private search: FileSearch | undefined;
  private reading: { job: Job; path: string } | undefined;
  private restoring: Restoring | undefined;

  constructor(
    private readonly volume: SalvagedVolume,
    private readonly parts: SessionParts,
  ) {
    const proofs = new Proofs(parts.onChange);
    const files = (this.files = new Files(volume, proofs, parts.background, parts.onWarning));
    const folders = (this.folders = new Folders(files));
    const versions = new Versions(files);
    this.answers = {
      list: (input) => folders.list(input),
      levels: (input) => folders.levels(input),
      subvolumes: () => versions.subvolumes(),
      file: (input) => files.details(input),
      versions: (input) => versions.of(input),
      bytes: async (input) => {
        const found = await files.find(input);
        return { bytes: files.bytes(found, input), status: proofs.statusOf(found.entry) };
      },
      found: ({ id, ...slice }) =>
        this.search?.job.status.id === id
          ? this.search.rows(slice)
          : { total: 0, start: 0, rows: [] },
      diagnosis: () => this.checkup?.card() ?? null,
      devices: () => (this.checkup?.map() ?? new DeviceMap(volume, undefined)).pictures(),
      spot: ({ devid, cell }) => {
        if (!this.checkup) throw new StartError("the check has not come to its end");
        return this.checkup.spot(devid, cell);
      },
      trees: () => treesOf(volume),
      block: ({ address }) => blockPageOf(volume, address, this.checkup?.diagnosis),
      hostFolder: ({ folder }) => hostFolderAt(folder),
      restoreCommand: (order) => commandFor(order, parts.origin),
      check: ({ verifyData }) => this.startCheck(verifyData),
      search: (input) => this.startSearch(input),
      readAll: (input) => this.startReading(input),
      restore: (order) => this.startRestore(order),
      restoreAgain: () => {
        if (!this.restoring) throw new StartError("there has been no restore");
        return this.startRestore(this.restoring.order);
      },
      stop: ({ id }) => {
        this.jobs.find((job) => job.status.id === id)?.stop();
        return null;
      },
    };
    this.startCheck(this.usedBytes <= READ_UNASKED);
  }

  get status(): Omit<Status, "notices" | "background"> {
    const { label } = this.volume.superblock;
    const { revision, damagedFiles } = this.files.proofs;
    const { reading } = this;
    return {
      filesystem: {
        label: displayName(label),
        usedBytes: this.usedBytes,
        suggestedFolder: resolve("recovered"),
      },
      check: this.check?.status,
      search: this.search?.status,
      reading: reading && { ...reading.job.status, path: reading.path },
      restore: this.restoring?.status,
      revision,
      checksDone: this.checksDone,
      damagedFiles,
    };
  }

  get isRestoring(): boolean {
    return this.restoring?.job.isRunning ?? false;
  }

  /** Lets a restore leave its destination in order. */
  async close(): Promise<void> {
    for (const job of this.jobs) job.stop();
    await Promise.all(this.jobs.map((job) => job.ended));
  }

  private get usedBytes(): number {
    return Number(this.volume.superblock.fields.bytesUsed);
  }

  private get jobs(): Job[] {
    const jobs = [this.check, this.search?.job, this.reading?.job, this.restoring?.job];
    return jobs.filter((job) => job !== undefined);
  }

  private startCheck(verifyData: boolean): number {
    if (this.check?.isRunning) throw new StartError("a check is running already");
    this.check = new Job(async (task) => {
      this.checkup = await Checkup.run(this.files, { ...this.parts, verifyData }, task);
      this.folders.expectsStrays = !this.checkup.diagnosis.isClean;
      this.checksDone++;
    }, this.parts.onChange);
    return this.check.status.id;
  }

  private startSearch(search: Search): number {
    this.search?.job.stop();
    this.search = new FileSearch(this.files, search, this.parts.onChange);
    return this.search.job.status.id;
  }

  private startReading(location: Location): number {
    this.reading?.job.stop();
    const job = new Job(async (task) => {
      const found = await this.files.find(location);
      task.begin("Reading", storedBytes(found.entry.inode));
      await this.files.prove(found, task);
    }, this.parts.onChange);
    this.reading = { job, path: location.path };
    return job.status.id;
  }

  private startRestore(order: RestoreOrder): number {
    if (this.isRestoring) throw new StartError("a restore is running already");
    this.restoring = new Restoring(order, this.files, this.parts.origin, this.parts.onChange);
    return this.restoring.job.status.id;
  }
}
