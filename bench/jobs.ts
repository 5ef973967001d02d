import type { Container } from "./containers.ts";
import type { ImageName } from "./images.ts";

export interface Job {
  name: string;
  image: ImageName;
  /** Arguments of btrfs-doctor. IMAGE stands for the image, OUT for an empty folder on tmpfs. */
  command: string;
  /** Arguments of `btrfs`, where they differ. */
  progsCommand?: string;
  /** It then runs on a copy of the image, and UNDO stands for a new file. */
  writes?: boolean;
  /** It then runs on the image inside this, and the yardstick is our own time on the bare image. */
  container?: Container;
}

const check = "check IMAGE";
const checkData = "check --check-data-csum IMAGE";
const restore = "restore -S -m -x IMAGE OUT";
const dumpTree = "inspect-internal dump-tree IMAGE";

export const jobs: Job[] = [
  { name: "check-100k", image: "files-100k", command: check },
  { name: "dump-tree-100k", image: "files-100k", command: dumpTree },
  { name: "restore-100k", image: "files-100k", command: restore },
  { name: "check-1m", image: "files-1m", command: check },
  { name: "dump-tree-1m", image: "files-1m", command: dumpTree },
  {
    name: "rebuild-extent-tree-1m",
    image: "files-1m",
    command: "check --init-extent-tree --yes --undo-file UNDO IMAGE",
    // The yardstick is a check, so that this row can be read against check-1m.
    progsCommand: check,
    writes: true,
  },
  { name: "check-snapshots", image: "snapshots-200", command: check },
  { name: "check-data-2g", image: "large-2g", command: checkData },
  {
    name: "scan-2g",
    image: "large-2g",
    command: "inspect-internal scan IMAGE",
    // btrfs-progs has no scan that only reads. This reads about the same bytes.
    progsCommand: checkData,
  },
  { name: "restore-plain", image: "programs-plain", command: restore },
  { name: "restore-zlib", image: "programs-zlib", command: restore },
  { name: "restore-lzo", image: "programs-lzo", command: restore },
  { name: "restore-zstd", image: "programs-zstd", command: restore },
  { name: "partition-check-1m", image: "files-1m", command: check, container: "gpt" },
  { name: "partition-check-data-2g", image: "large-2g", command: checkData, container: "gpt" },
  { name: "qcow2-check-1m", image: "files-1m", command: check, container: "qcow2" },
  { name: "qcow2-check-data-2g", image: "large-2g", command: checkData, container: "qcow2" },
];
