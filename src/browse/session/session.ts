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
import type { Answers, Call } from "../messages.ts";
import type { Location, RestoreOrder, Search, Status } from "../protocol.ts";
import { blockPageOf, treesOf } from "./blocks.ts";
import { Checkup, type ReadingsOf } from "./checkup.ts";
import { DeviceMap } from "./device-map.ts";
import { Files } from "./files.ts";
import { Folders } from "./folders.ts";
import { hostFolderAt } from "./host-folder.ts";
import { Job, type JobContext } from "./job.ts";
import { Proofs } from "./proofs.ts";
import { commandFor, refuseLookalikes, type Origin } from "./restore-order.ts";
import { Restoring } from "./restoring.ts";
import { FileSearch } from "./search.ts";
import { Versions } from "./versions.ts";

/** Up to this much, the first check reads the data too. More may be too much for a failing disk. */
const READ_UNASKED = GIB;

export interface SessionParts extends JobContext {
  readonly origin: Origin;
  readonly readingsOf: ReadingsOf;
  readonly onWarning: (message: string) => void;
}

export class Session {
  private readonly answers: Answers;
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
    volume.evidence.postponeScan();
    const proofs = new Proofs(parts.onChange);
    const files = (this.files = new Files(volume, proofs, parts.background, parts.onWarning));
    const folders = (this.folders = new Folders(files));
    const versions = new Versions(files);
    this.answers = {
      list: (input) => folders.list(input),
      levels: (input) => folders.levels(input),
      subvolumes: () => versions.subvolumes(),
      file: (input) => files.details(input),
      locate: (address) => files.locate(address),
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
      restoreCommand: async (order) => {
        await refuseLookalikes(files, order);
        return commandFor(order, parts.origin);
      },
      lastCommand: () => commandFor(this.lastOrder, parts.origin),
      check: ({ verifyData }) => this.startCheck(verifyData),
      search: (input) => this.startSearch(input),
      readAll: (input) => this.startReading(input),
      restore: (order) => this.startRestore(order),
      restoreAgain: () => this.startRestore(this.lastOrder),
      stop: ({ id }) => {
        this.jobs.find((job) => job.status.id === id)?.stop();
        return null;
      },
    };
    this.startCheck(this.usedBytes <= READ_UNASKED);
  }

  readonly answer: Call = (name, input) =>
    this.parts.background.retrying(() => this.answers[name](input));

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

  /** A superblock that was made up after a scan states none, and the chunks may then be full. */
  private get usedBytes(): number {
    const { superblock, chunks } = this.volume;
    const stated = Number(superblock.fields.bytesUsed);
    return stated || chunks.all.reduce((sum, { length }) => sum + length, 0);
  }

  private get lastOrder(): RestoreOrder {
    if (!this.restoring) throw new StartError("there has been no restore");
    return this.restoring.order;
  }

  private get jobs(): Job[] {
    const jobs = [this.check, this.search?.job, this.reading?.job, this.restoring?.job];
    return jobs.filter((job) => job !== undefined);
  }

  private startCheck(verifyData: boolean): number {
    if (this.check?.isRunning) throw new StartError("a check is running already");
    this.check = new Job(async (task) => {
      this.checkup = await Checkup.run(this.files, this.parts.readingsOf, verifyData, task);
      this.folders.expectsStrays = !this.checkup.card().isClean;
      this.checksDone++;
    }, this.parts);
    return this.check.status.id;
  }

  private startSearch(search: Search): number {
    this.search?.job.stop();
    this.search = new FileSearch(this.files, search, this.parts);
    return this.search.job.status.id;
  }

  private startReading(location: Location): number {
    this.reading?.job.stop();
    const job = new Job(async (task) => {
      const found = await this.files.find(location);
      task.begin("Reading", storedBytes(found.entry.inode));
      await this.files.prove(found, task);
    }, this.parts);
    this.reading = { job, path: location.path };
    return job.status.id;
  }

  private startRestore(order: RestoreOrder): number {
    if (this.isRestoring) throw new StartError("a restore is running already");
    this.restoring = new Restoring(order, this.files, this.parts.origin, this.parts);
    return this.restoring.job.status.id;
  }
}
