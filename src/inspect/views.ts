import { once } from "../base/once.ts";
import type { Task } from "../base/task.ts";
import { ContentReader } from "../files/content.ts";
import { DataChecksums } from "../files/data-checksums.ts";
import { FileSystem } from "../files/file-system.ts";
import { replayLog, type Replay } from "../files/log/replay.ts";
import { PathFinder } from "../files/path-finder.ts";
import type { Volume } from "../volume/volume.ts";

/** A volume as a mount would show it, with the log applied. Each view is made on first use. */
export class Views {
  readonly replay = once((): Replay => replayLog(this.volume));
  readonly files = once(() => new FileSystem(this.volume, this.task, this.replay()));
  readonly paths = once(() => new PathFinder(this.volume, this.replay().subvolumes));
  readonly content = once(() => new ContentReader(this.volume));
  readonly checksums = once(() => {
    const trees = [...this.volume.checksumTrees(), ...this.replay().checksums];
    return new DataChecksums(this.volume, trees);
  });

  constructor(
    readonly volume: Volume,
    private readonly task: Task,
  ) {}
}
