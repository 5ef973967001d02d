import type { Steps } from "../base/resumable.ts";
import type { Task } from "../base/task.ts";
import type { Problem } from "../checker/catalogue.ts";
import type { AddressSpace } from "../volume/address-space.ts";
import type { ChunkMap } from "../volume/chunk-map.ts";
import type { Assembly } from "../volume/members.ts";
import { Volume } from "../volume/volume.ts";
import type { OpenChoices } from "./choices.ts";
import { copyStrategies } from "./copies/strategies.ts";
import { BlockPatches } from "./corrections/block-patches.ts";
import { StructureCorrector } from "./corrections/structure-corrector.ts";
import type { Scans } from "./scan/scans.ts";
import { chain, type Notify } from "./strategy.ts";
import type { Evidence } from "./trees/evidence.ts";
import { evidenceWithFallback } from "./trees/fallback.ts";

/** One attempt to open a filesystem: what the rungs have to work with, and what they had to do. */
export class OpenContext {
  readonly problems: Problem[] = [];
  private readonly notices = new Set<string>();

  constructor(
    readonly choices: OpenChoices,
    readonly scans: Scans,
    readonly task: Task,
  ) {}

  /** The devices may be opened several times on the way up, and each thing is said once. */
  readonly notify: Notify = (notice) => {
    if (!this.notices.has(notice)) this.choices.onNotice?.(notice);
    this.notices.add(notice);
  };

  /** A volume that corrects what blocks it can. It knows only the chunks that it is given. */
  async correcting(assembly: Assembly, chunks?: ChunkMap, space?: AddressSpace): Promise<Volume> {
    const volume = await Volume.over(assembly, chunks, space);
    if (this.choices.salvage === false) return volume;
    volume.blocks.useCorrector(new StructureCorrector(new BlockPatches(volume, this.notify)));
    const strategies = copyStrategies.map((make) => make(volume, this.task));
    volume.blocks.useFallback(chain(volume, strategies, this.notify));
    return volume;
  }

  /** The same volume, with lost blocks pieced together from a scan of its metadata chunks. */
  withFallback(plain: Volume): Evidence {
    const { scans, task, notify } = this;
    const scanSteps = (): Steps => scans.prepareMetadataOf(plain);
    return evidenceWithFallback(plain, () => scans.metadataOf(plain), task, notify, scanSteps);
  }
}
