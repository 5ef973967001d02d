import { formatUuid } from "../../base/bytes.ts";
import { pathFields } from "../../base/wording.ts";
import { kindOf, summaryOf, type Problem } from "../../checker/catalogue.ts";
import type { PathFinder } from "../../files/path-finder.ts";
import { AccidentFinding } from "../../fsck/accidents.ts";
import type { Diagnosis } from "../../fsck/diagnose.ts";
import { affectedFiles, type FileSet } from "../../fsck/findings.ts";
import { flippedBit, reactionTo, remedyFor } from "../../fsck/interpretation.ts";
import { unsigned } from "../../ondisk/key.ts";
import { presentDevices } from "../../volume/members.ts";
import type { Volume } from "../../volume/volume.ts";

const FORMAT_VERSION = 1;

/** The fields are described in docs/json.md. */
export function diagnosisJson(volume: Volume, diagnosis: Diagnosis): object {
  const { superblock } = volume;
  const { accidents, paths } = diagnosis;
  const findings = [...accidents, ...diagnosis.findings];
  const causes = new Map(accidents.flatMap((each) => each.effects.map((effect) => [effect, each])));
  const { path: label, pathBytes: labelBytes } = pathFields(superblock.label);
  return {
    version: FORMAT_VERSION,
    filesystem: {
      uuid: formatUuid(superblock.fields.fsid),
      label,
      labelBytes,
      generation: String(superblock.fields.generation),
      devices: Number(superblock.fields.deviceCount),
      devicesPresent: presentDevices(volume),
    },
    clean: diagnosis.isClean,
    dataVerified: diagnosis.isDataVerified,
    inodes: diagnosis.inodeCount,
    inodesAffected: affectedFiles(findings).size,
    unchecked: diagnosis.unchecked,
    findings: findings.map((finding) => {
      const remedy = remedyFor(finding.problem);
      return {
        ...problemJson(finding.problem),
        kernel: reactionTo(finding.problem),
        remedy: typeof remedy === "string" ? remedy : "other",
        flippedBit: flippedBit(finding),
        consequenceCount: finding.consequenceCount,
        consequences: finding.consequences.map(problemJson),
        files: filesJson(finding.files, paths),
        followsFrom: causes.get(finding)?.problem.id,
        accident: finding instanceof AccidentFinding ? accidentJson(finding) : undefined,
      };
    }),
  };
}

function accidentJson({ accident: { claim }, sides }: AccidentFinding): object {
  return {
    giveUp: claim?.name,
    sides: sides.map(({ names, files, paths }) => ({ names, files: filesJson(files, paths) })),
  };
}

function filesJson(files: FileSet, paths: PathFinder): object[] {
  return Array.from(files, (file) => ({
    ...pathFields(paths.pathOf(file)),
    subvolume: decimal(file.subvolume),
    inode: decimal(file.inode),
  }));
}

function problemJson(problem: Problem): object {
  const { device, tree, block, slot, key, inode } = problem.place;
  return {
    id: problem.id,
    severity: kindOf(problem).severity,
    summary: summaryOf(problem),
    device: decimal(device),
    tree: decimal(tree),
    block: decimal(block),
    slot,
    key: key && { objectid: String(key.objectid), type: key.type, offset: String(key.offset) },
    inode: decimal(inode),
  };
}

function decimal(value: number | undefined): string | undefined {
  return value === undefined ? undefined : String(unsigned(value));
}
