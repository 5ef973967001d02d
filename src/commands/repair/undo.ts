import { formatUuid, sameBytes } from "../../base/bytes.ts";
import { errorCode, StartError } from "../../base/start-error.ts";
import { counted, formatSize, jsonText } from "../../base/wording.ts";
import { otherOwners } from "../../devices/discovery/other-owners.ts";
import { primarySuperblock } from "../../devices/discovery/superblock-probe.ts";
import { requireGivenUp } from "../../repair/claims.ts";
import { sizeOf } from "../../repair/commit/changes.ts";
import { readJournal } from "../../repair/commit/journal.ts";
import { planUndo, undo } from "../../repair/commit/undo.ts";
import { Refusal } from "../../repair/refusal.ts";
import { defineCommand, Exit, formatOption, type Flags } from "../cli/command.ts";
import { JSON_VERSION } from "../inspect/json.ts";
import { deviceOptions, openDevices } from "../open/open-devices.ts";
import { forgetDevices } from "../open/watched-devices.ts";
import { ifInterrupted, NOTHING_WRITTEN } from "../terminal/interruption.ts";
import { terminalTask } from "../terminal/progress.ts";
import { fitted, print } from "../terminal/terminal.ts";
import { hasConsent } from "./consent.ts";
import { sayRefusal } from "./repair-flow.ts";
import { WriteAccess } from "./write-access.ts";
import { consentOptions } from "./write-options.ts";

const HALF_DONE = "The undo is half done. Run the same command again before anything else.";

const options = { ...consentOptions, ...formatOption, ...deviceOptions } as const;

export const undoCommand = defineCommand({
  name: "undo",
  operands: "FILE DEV...",
  summary: "Take a repair back, byte for byte, with its undo journal",
  options,
  examples: [["repair.undo disk.img", "Also after a repair or an undo that was cut short"]],

  async run([journal, ...paths], flags) {
    if (journal === undefined || paths.length === 0) {
      throw new StartError("name the undo journal, then the devices that were repaired");
    }
    ifInterrupted(NOTHING_WRITTEN);
    let report;
    try {
      const status = await WriteAccess.during(paths, flags, (access) =>
        takeBack(journal, paths, flags, access),
      );
      report = { status };
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      sayRefusal(error);
      report = { status: "refused", refusal: { reason: error.message, instead: error.instead } };
    }
    if (flags.format === "json") print(jsonText({ version: JSON_VERSION, ...report }));
    const isDeclined = report.status === "planned" && !flags["dry-run"];
    return isDeclined || report.status === "refused" ? Exit.DAMAGE : Exit.OK;
  },
});

async function takeBack(
  path: string,
  paths: readonly string[],
  flags: Flags<typeof options>,
  access: WriteAccess,
): Promise<"nothing-to-do" | "planned" | "written"> {
  const show = (line: string): void => (flags.format === "text" ? print(fitted(line)) : undefined);
  const task = terminalTask();
  const journal = readJournal(path);
  const given = await openDevices(
    paths,
    { ...flags, fsid: flags.fsid ?? formatUuid(journal.fsid) },
    task,
    // The repair may have erased the superblocks of one.
    { keepsBlankDisks: true },
  );
  const { devices, changes } = await planUndo(journal, given);
  if (sizeOf(changes) === 0) {
    show("The devices are already as they were before the repair.");
    return "nothing-to-do";
  }
  const accidents = [...devices.values()].flatMap((device) => device.accidents ?? []);
  for (const { devid, uuid } of journal.devices) {
    const device = devices.get(devid)!;
    // The blocks of a seed, and those under a metadata UUID, carry another UUID than the journal.
    const stored = await primarySuperblock(device);
    const isSame = stored && sameBytes(stored.fields.devItem.uuid, uuid);
    accidents.push(...(await otherOwners(device, isSame ? stored.metadataUuid : journal.fsid)));
  }
  requireGivenUp(accidents, flags["give-up"] ?? []);
  const extent = `${formatSize(sizeOf(changes))} on ${counted(devices.size, "device")}`;
  show(`Undoing puts back ${extent}, and with it the damage that was repaired.`);
  if (flags["dry-run"] || !(await hasConsent("Undo the repair?", flags))) return "planned";
  await task.pause();
  const targets = access.open(devices);
  forgetDevices();
  ifInterrupted(HALF_DONE);
  try {
    await undo(targets, changes, task);
  } catch (error) {
    if (!errorCode(error)) throw error;
    throw new StartError(`stopped, because a write failed (${errorCode(error)}). ${HALF_DONE}`);
  }
  show("Done. The devices are as they were before the repair.");
  return "written";
}
