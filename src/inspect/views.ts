import { once } from "../base/once.ts";
import type { Task } from "../base/task.ts";
import { DeletedFiles } from "../files/deleted/deleted-files.ts";
import { FileSystem } from "../files/file-system.ts";
import { replayLog, type Replay } from "../files/log/replay.ts";
import { Namespace } from "../files/namespace.ts";
import { PathFinder } from "../files/path-finder.ts";
import type { SalvagedVolume } from "../salvage/open-volume.ts";

/** A volume as a mount would show it, with the log applied. Each view is made on first use. */
export class Views {
  readonly replay = once((): Replay => replayLog(this.volume));
  readonly files = once(() => new FileSystem(this.volume, this.task, this.replay()));
  readonly paths = once(() => new PathFinder(this.volume, this.replay().subvolumes));
  private names: Namespace | undefined;

  constructor(
    readonly volume: SalvagedVolume,
    private readonly task: Task,
  ) {}

  get namespace(): Namespace {
    return (this.names ??= new Namespace(this.files()));
  }

  /** Gives deleted files their old paths. It takes a scan of the metadata. */
  async includeDeleted(): Promise<void> {
    const deleted = await DeletedFiles.find(this.files(), this.volume.evidence, true, this.task);
    this.names = new Namespace(this.files(), { deleted });
  }
}
