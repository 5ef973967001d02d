import { formatUuid } from "../../base/bytes.ts";
import { StartError } from "../../base/start-error.ts";
import { counted, displayName, formatSize, shellWord } from "../../base/wording.ts";
import {
  describeCandidate,
  type FilesystemCandidate,
} from "../../devices/discovery/discoveries.ts";
import { surveyDisks, type Survey } from "../../devices/discovery/survey.ts";
import { listDisks, type ListedDisk } from "../../devices/host/disk-list.ts";
import { examiner } from "../../files/examiner.ts";
import { defineCommand, Exit, formatOption, type Flags } from "../cli/command.ts";
import { sourceWords } from "../cli/suggestion.ts";
import { printJson } from "../inspect/json.ts";
import { printTable, RULE } from "../inspect/table.ts";
import { readKeyFiles } from "../open/key-files.ts";
import { deviceOptions } from "../open/open-devices.ts";
import { askPassphrase } from "../terminal/passphrase.ts";
import { terminalTask } from "../terminal/progress.ts";
import { print, warn } from "../terminal/terminal.ts";

const options = {
  ...formatOption,
  "key-file": deviceOptions["key-file"],
  "allow-folder": deviceOptions["allow-folder"],
};

export const disks = defineCommand({
  name: "disks",
  operands: "[DEV...]",
  summary: "List this machine's disks, or say which of the given ones hold btrfs",
  options,
  examples: [
    ["", "List the disks, without opening any"],
    [
      "/dev/sdb /dev/sdc /dev/sdd",
      "See which belong together, and the command for each filesystem",
    ],
  ],

  async run(paths, flags) {
    if (paths.length === 0) {
      printDisks(listDisks(), flags.format);
      return Exit.OK;
    }
    const keys = readKeyFiles(flags["key-file"] ?? []);
    const allowedFolders = flags["allow-folder"];
    const settings = { keys, allowedFolders, askPassphrase, examiner, onWarning: warn };
    const survey = await surveyDisks(paths, settings, terminalTask());
    const { failures } = survey;
    if (failures.length === new Set(paths).size) throw new StartError(failures.join("\n"));
    failures.forEach((failure) => warn(failure));
    printSurvey(survey, flags);
    return failures.length > 0 ? Exit.DAMAGE : Exit.OK;
  },
});

export function printDisks(list: readonly ListedDisk[], format: string): void {
  if (format === "json") return printJson({ disks: list });
  if (list.length === 0) return print("This system lists no disk.");
  const rows = list.map(({ name, model, size }) => [name, displayName(model), formatSize(size)]);
  printTable([["Disk", "Model", "Size"], RULE, ...rows], "llr");
  const example = shellWord(list.at(-1)!.name);
  print(`\nTo see what some of them hold, name them:  btrfs-doctor disks ${example}`);
}

function printSurvey(survey: Survey, flags: Flags<typeof options>): void {
  const { others, failures } = survey;
  const filesystems = survey.filesystems.map((members) => {
    const { fields, label, generation } = members[0]!.superblock;
    const source = wordsFor(members, survey, flags);
    return {
      uuid: formatUuid(fields.fsid),
      label,
      generation,
      size: fields.totalBytes,
      devices: Number(fields.deviceCount),
      members: members.map(({ sources, route }) => ({ sources, route })),
      command: `btrfs-doctor check ${source}`,
      source,
    };
  });
  if (flags.format === "json") {
    const told = filesystems.map((each) => ({ ...each, source: undefined }));
    return printJson({ filesystems: told, others, damage: failures });
  }
  for (const [index, { uuid, label, generation, size, devices, source }] of filesystems.entries()) {
    const members = survey.filesystems[index]!;
    const name = label.length > 0 ? `"${displayName(label)}" ` : "";
    const facts = `${members.length} of ${counted(devices, "device")}, generation ${generation}`;
    if (index > 0) print();
    print(`btrfs ${name}${uuid}, ${formatSize(Number(size))}, ${facts}`);
    for (const member of members) print(`  ${describeCandidate(member)}`);
    print(`To check it:       btrfs-doctor check ${source}`);
    print(`To get its files:  btrfs-doctor restore ${source} recovered-${index + 1}/`);
  }
  if (filesystems.length === 0) {
    print("No btrfs shows on these. `check` searches a disk for one that no table lists.");
  } else if (others.length > 0) print("\nBesides:");
  for (const line of others) print(`  ${line}`);
}

/** A flag comes only where the disks hold another filesystem too, or a copy of this one. */
function wordsFor(
  members: readonly FilesystemCandidate[],
  survey: Survey,
  flags: Flags<typeof options>,
): string {
  const paths = [...new Set(members.flatMap(({ sources }) => sources))];
  const uuidOf = ({ superblock }: FilesystemCandidate): string =>
    formatUuid(superblock.fields.fsid);
  const uuid = uuidOf(members[0]!);
  const neighbours = survey.filesystems
    .flat()
    .filter((each) => !members.includes(each) && each.sources.some((path) => paths.includes(path)));
  const starts = members.flatMap(({ surroundings }) => surroundings?.start ?? []);
  const isByOffset = neighbours.map(uuidOf).includes(uuid) && starts.length === members.length;
  const needed = {
    ...flags,
    "key-file": members.some(({ cryptsetup }) => cryptsetup) ? flags["key-file"] : [],
    offset: isByOffset ? starts.map(String) : [],
    fsid: neighbours.length > 0 && !isByOffset ? uuid : [],
  };
  const operands = isByOffset ? members.map(({ sources }) => sources[0]!) : paths;
  return sourceWords(operands, needed, deviceOptions);
}
