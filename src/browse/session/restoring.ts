/** A restore as the command would do it, and that command. */
import { isUtf8 } from "node:buffer";
import { bytesOf, toText, type ByteString } from "../../base/byte-string.ts";
import { exists } from "../../base/exists.ts";
import { StartError } from "../../base/start-error.ts";
import type { Task } from "../../base/task.ts";
import { counted, shellWord } from "../../base/wording.ts";
import { hidesFiles } from "../../devices/accident.ts";
import { SourceGuard } from "../../devices/host/source-guard.ts";
import { CAUSES } from "../../files/verdict.ts";
import { isCleanRestore, prepareRestore } from "../../library/restoring.ts";
import { globPattern } from "../../restore/choice/patterns.ts";
import { LOSSES, type Outcome } from "../../restore/destination.ts";
import { Tally } from "../../restore/report.ts";
import { restoreToFolder } from "../../restore/restore.ts";
import type { RestoreOrder, RestoreStatus } from "../protocol.ts";
import { shown, type Files } from "./files.ts";
import { absoluteFolder } from "./host-folder.ts";
import { Job, waitFor } from "./job.ts";
import { statusBy } from "./proofs.ts";

/** How the user opened the filesystem. */
export interface Origin {
  /** The devices, as named. */
  readonly paths: readonly string[];
  /** The same with the flags, quoted for another command to repeat. */
  readonly words: string;
  /** Whether a restore may write onto the source. */
  readonly force?: boolean;
}

export class Restoring {
  readonly job: Job;
  private readonly folder: string;
  private readonly command: string;
  private readonly tally = new Tally();
  private readonly warnings: string[] = [];
  private isClean = false;
  private report: string | undefined;

  constructor(
    readonly order: RestoreOrder,
    private readonly files: Files,
    private readonly origin: Origin,
    onChange: () => void,
  ) {
    if (order.folder.trim() === "") throw new StartError("name the folder to restore to");
    if (order.paths.length === 0) throw new StartError("nothing is ticked");
    this.folder = absoluteFolder(order.folder);
    this.command = commandFor(order, origin);
    this.job = new Job((task) => this.run(task), onChange);
  }

  get status(): RestoreStatus {
    const { folder, command, tally, warnings, isClean, report } = this;
    const worst = tally.examples.map(({ entry: { path, verdict } }) => ({
      name: shown(`/${path}`),
      path,
      status: statusBy(verdict.caveats),
      message: verdict.caveats.find(({ cause }) => CAUSES[cause].status === verdict.status)!
        .message,
    }));
    const { files, troubled } = tally;
    const known = { folder, command, files, troubled, worst, warnings, isClean, report };
    return { ...this.job.status, ...known, deleted: this.order.deleted };
  }

  private async run(task: Task): Promise<void> {
    const { order, files, origin, folder, tally } = this;
    const { volume } = files;
    const onWarning = (warning: string): void => void this.warnings.push(warning);
    const guard = new SourceGuard(Array.from(volume.members.values(), ({ device }) => device));
    if (!origin.force) guard.willWrite([{ what: "the destination", path: folder }]);
    guard.onRemains();

    const { paths, deleted, snapshots, overwrite } = order;
    if (deleted) await waitFor(volume.evidence.scanAhead(), task);
    const excludes = order.excluded.map((path) => globPattern(globFor(path)));
    const wishes = { paths: paths.includes("") ? [] : paths, excludes, deleted, snapshots };
    const plan = await prepareRestore(volume, { ...wishes, onWarning }, task);
    const [miss] = plan.misses;
    if (miss) {
      const hint = deleted ? "" : '; a deleted file needs "With deleted files"';
      throw new StartError(`nothing was restored, as there is no /${shown(miss.path)}${hint}`);
    }
    if (volume.accidents.some(hidesFiles)) {
      onWarning('the disks may hold other or newer files than these; see "What happened"');
    }

    // An outcome may tell of what an earlier run has read, and does not say which tree it is of.
    const isProof = !exists(folder) && !deleted;
    const onOutcome = (outcome: Outcome): void => {
      tally.add(outcome);
      if (isProof) files.proofs.noteRestored(outcome.entry);
    };
    const options = { overwrite, spare: origin.paths, onOutcome, onWarning };
    const { report, ...omissions } = await restoreToFolder(plan, folder, options, task);
    this.report = report;
    this.isClean = isCleanRestore(plan, tally);
    for (const [loss, count] of tally.losses) {
      onWarning(`${counted(count, "entry", "entries")}: ${LOSSES[loss]}`);
    }
    if (tally.renamed > 0) {
      onWarning(`${counted(tally.renamed, "entry", "entries")}: under another name`);
    }
    if (omissions.snapshots.length > 0) {
      const inside = omissions.subvolumes.length;
      const rest = inside > 0 ? `, with ${counted(inside, "ordinary subvolume")} inside` : "";
      onWarning(`${counted(omissions.snapshots.length, "snapshot")} left out${rest}`);
    }
  }
}

/** It takes the same files, and goes on where the page has stopped. */
export function commandFor(order: RestoreOrder, { words, force }: Origin): string {
  const paths = order.paths.includes("") ? [] : order.paths;
  const isText = (path: ByteString): boolean => isUtf8(bytesOf(path));
  // Node passes on no argument that is not UTF-8, so such paths come by way of printf.
  const piped = paths.filter((path) => !isText(path));
  const switches = {
    deleted: order.deleted,
    snapshots: order.snapshots,
    overwrite: order.overwrite,
    force,
  };
  const flags = [
    ...Object.entries(switches).flatMap(([name, isOn]) => (isOn ? [`--${name}`] : [])),
    ...paths.filter(isText).flatMap((path) => ["--path", `/${toText(path)}`]),
    ...(piped.length > 0 ? ["--files-from=-"] : []),
    ...order.excluded.flatMap((path) => ["--exclude", globFor(path)]),
  ];
  const command = [
    "btrfs-doctor restore",
    ...flags.map(shellWord),
    words,
    shellWord(absoluteFolder(order.folder)),
  ].join(" ");
  if (piped.length === 0) return command;
  const octal = (byte: string): string => `\\${byte.charCodeAt(0).toString(8).padStart(3, "0")}`;
  const list = piped.map((path) => `/${path}\0`.replace(/[^\w/. -]/g, octal));
  return `printf '${list.join("")}' | ${command}`;
}

function globFor(path: ByteString): string {
  return `/${toText(path).replace(/[*?[\]\\]/g, "\\$&")}`;
}
