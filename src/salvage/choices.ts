import type { Volume } from "../volume/volume.ts";
import type { Notify } from "./strategy.ts";

/** How the user wants a filesystem opened. With none set, opening finds its own way. */
export interface OpenChoices {
  /** Which superblock copy: 0, 1 or 2. */
  readonly superblock?: number;
  /** Use the newest usable backup root. */
  readonly backup?: boolean;
  readonly treeRoot?: number;
  readonly chunkRoot?: number;
  /** Which filesystem, where the devices hold blocks of several: a UUID, or the start of one. */
  readonly fsid?: string;
  /** A file in which a scan is saved as it goes, and from which it resumes. */
  readonly scanIndex?: string;
  /** False stops at the ordinary open. */
  readonly salvage?: boolean;
  /** Hears which rungs were used and why. A rung may first be needed long after opening. */
  readonly onNotice?: Notify;
  /** Is called before each scan, of this volume's metadata or else of whole devices, and may throw. */
  readonly onScan?: (volume?: Volume) => void;
  /** Hears of features that we do not wholly follow. */
  readonly onWarning?: Notify;
}
