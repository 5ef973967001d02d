import { closeSync, openSync, writeFileSync } from "node:fs";
import { StartError } from "../../base/start-error.ts";
import { ContentReader } from "../../files/content.ts";
import { FileSystem } from "../../files/file-system.ts";
import { replayLog } from "../../files/log/replay.ts";
import { TOP_FOLDER } from "../../files/subvolume.ts";
import { TreeId } from "../../ondisk/key.ts";
import { openFolder } from "../../restore/open-folder.ts";
import { needsRecord, recordOf, Tally } from "../../restore/report.ts";
import { estimate, restoreFiles } from "../../restore/restore.ts";
import { Selection } from "../../restore/selection.ts";
import { Walk } from "../../restore/walk.ts";
import { defineCommand, Exit } from "../command.ts";
import { openFilesystem } from "../open-filesystem.ts";
import { terminalTask } from "../progress.ts";
import { restoreOptions } from "./options.ts";
import { printSummary } from "./summary.ts";

export const restore = defineCommand({
  name: "restore",
  operands: "DEV... OUT",
  summary: "Copy the files out, verified, and say which are not intact",
  options: restoreOptions,
  examples: [["--report report.jsonl disk.img out/", "Restore all files but snapshots"]],
  async run(operands, flags) {
    if (operands.length < 2)
      throw new StartError("name the devices, then the folder to restore to");
    const task = terminalTask();
    const volume = await openFilesystem(operands.slice(0, -1), flags, task);
    const files = new FileSystem(volume, task, replayLog(volume));
    const subvolume = files.subvolume(TreeId.FS);
    if (!subvolume) throw new StartError("the top-level subvolume cannot be found");
    const start = { subvolume, folder: TOP_FOLDER, isWhole: true };
    const options = { selection: new Selection(), snapshots: flags.snapshots ?? false };
    const expected = await estimate(new Walk(files, start, options), task);
    const { destination } = openFolder(operands.at(-1)!, new ContentReader(volume), task, {
      overwrite: flags.overwrite ?? false,
      clone: options.snapshots,
      source: String(volume.superblock.generation),
    });
    const report = flags.report === undefined ? undefined : openSync(flags.report, "w");
    const tally = new Tally();
    await restoreFiles(new Walk(files, start, options), destination, expected, task, (outcome) => {
      tally.add(outcome);
      if (report && needsRecord(outcome))
        writeFileSync(report, `${JSON.stringify(recordOf(outcome))}\n`);
    });
    if (report) closeSync(report);
    printSummary(tally, flags.report);
    return tally.troubled > 0 ? Exit.DAMAGE : Exit.OK;
  },
});
