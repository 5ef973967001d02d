/**
 * Checks that checksums cover nothing but data, and on request the data itself.
 * Needs: the allocation, the coverage and the logged data. Leaves: the data at stake in each finding.
 */
import { IntervalSet } from "../../base/interval-set.ts";
import { MIB } from "../../base/numbers.ts";
import { displayName } from "../../base/wording.ts";
import { defaultWorkerCount } from "../../base/worker-pool.ts";
import { problem } from "../../checker/catalogue.ts";
import { findExtentOwners } from "../../files/extent-owners.ts";
import { TreeId } from "../../ondisk/key.ts";
import type { Audit } from "../audit.ts";
import { remappedAddresses } from "../feature-audit.ts";
import type { Allocation } from "../space/allocation.ts";
import type { ChecksumCoverage } from "./checksum-coverage.ts";
import { scrubMirrors, usualMembers } from "./mirror-scrub.ts";
import { scrubParity } from "./parity-scrub.ts";
import { scrubData } from "./scrub.ts";

/** Less than this is verified before a worker could pay for its start. */
const SMALL_SCRUB = 256 * MIB;

export async function checkSurplusChecksums(
  audit: Audit,
  { data, unknown }: Allocation,
  coverage: ChecksumCoverage,
  logged: IntervalSet,
): Promise<void> {
  const cause =
    audit.causeIn(TreeId.CSUM, TreeId.EXTENT) ?? audit.wrongPointer ?? audit.substitution;
  const report = audit.findings.under(cause);
  const place = { tree: TreeId.CSUM };
  for (const [start, end] of coverage.summed.minus(data).minus(logged).minus(unknown)) {
    report("checksum-surplus", { start, length: end - start }, place);
  }
  if (audit.loss || audit.roots.some((root) => root.isDead)) return;
  const written = new IntervalSet();
  await findExtentOwners(audit.volume, coverage.summedPreallocation, audit.task, (owner) => {
    if (!owner.isPreallocated) written.add(owner.start, owner.end);
  });
  for (const [start, end] of coverage.summedPreallocation.minus(written)) {
    const length = coverage.summed.covered(start, end);
    if (length === 0) continue;
    const finding = audit.findings.add(
      problem("checksum-preallocated", { start, length }, place),
      cause,
    );
    if (!cause) audit.stake(finding, start, end);
  }
}

/** Verifies the data at the `wanted` addresses, or else all of it and its parity. */
export async function checkData(
  audit: Audit,
  allocation: Allocation,
  coverage: ChecksumCoverage,
  wanted: IntervalSet | undefined,
  workers = coverage.summed.total < SMALL_SCRUB ? 0 : defaultWorkerCount(),
): Promise<void> {
  const { volume, findings, task } = audit;
  if (volume.superblock.isMetadump) {
    findings.unchecked.add("file data, which a metadata dump does not hold");
    return;
  }
  task.begin("Verifying data", Math.min(coverage.summed.total, wanted?.total ?? Infinity));
  const { badCopies, outvoted, lost } = await scrubData(volume, workers, task, wanted);

  const remapped = remappedAddresses(audit, "DATA");
  if (!remapped.isEmpty) findings.unchecked.add("data that the remap tree has moved");
  let unexplained = lost.minus(remapped);
  for (const fault of audit.deviceFaults.values()) {
    unexplained = unexplained.minus(audit.dataAtStake.get(fault) ?? new IntervalSet());
  }
  const [first] = unexplained;
  if (first) {
    const [member, ...others] = usualMembers(volume, unexplained).map((name) => displayName(name));
    const facts = {
      start: first[0],
      bytes: unexplained.total,
      ...(member && others.length === 0 && { member }),
    };
    audit.dataAtStake.set(findings.add(problem("data-damaged", facts)), unexplained);
  }

  reportWrongMember(audit, "data", outvoted, usualMembers(volume, outvoted));

  const knownBad = new IntervalSet(audit.badBlocks);
  const byDevice = new Map<number, IntervalSet>();
  badCopies.forEach((bad, copy) => {
    for (const [start, end] of bad) knownBad.add(start, end);
    for (const [start, end] of bad.minus(lost).minus(outvoted).minus(remapped)) {
      for (let address = start; address < end;) {
        const chunk = volume.chunks.find(address)!;
        const next = Math.min(end, address + chunk.contiguousFrom(address));
        const { devid } = chunk.locate(address, copy);
        if (!byDevice.has(devid)) byDevice.set(devid, new IntervalSet());
        byDevice.get(devid)!.add(address, next);
        address = next;
      }
    }
  });
  reportByDevice(audit, "data-copy-damaged", byDevice);
  if (wanted) return;
  await compareMirrors(audit, allocation, coverage, knownBad);
  task.begin("Verifying parity");
  reportByDevice(audit, "parity-wrong", await scrubParity(volume, allocation.used, knownBad, task));
}

/** Where the member that is usually read has passed its checksums, one that differs is wrong. */
async function compareMirrors(
  audit: Audit,
  { used, data }: Allocation,
  { summed }: ChecksumCoverage,
  knownBad: IntervalSet,
): Promise<void> {
  const { volume, findings, task } = audit;
  task.begin("Comparing mirrors", used.total);
  const unproven = new IntervalSet();
  for (const [member, differences] of await scrubMirrors(volume, used, task)) {
    const sectors = differences.minus(knownBad);
    const unsummed = sectors.minus(summed);
    const blocks = sectors.minus(data);
    reportWrongMember(audit, "metadata", blocks, [member]);
    reportWrongMember(audit, "data", sectors.minus(unsummed), [member]);
    for (const [start, end] of unsummed.minus(blocks)) unproven.add(start, end);
  }
  // Preallocated space has never been written, on any member.
  const written = new IntervalSet();
  await findExtentOwners(volume, unproven, task, ({ start, end, isPreallocated }) => {
    if (isPreallocated) return;
    for (const [from, to] of unproven.within(start, end)) written.add(from, to);
  });
  const [first] = written;
  if (!first) return;
  const facts = { start: first[0], bytes: written.total };
  audit.dataAtStake.set(findings.add(problem("array-members-differ", facts)), written);
}

function reportWrongMember(
  audit: Audit,
  what: "data" | "metadata",
  sectors: IntervalSet,
  members: readonly string[],
): void {
  const [first] = sectors;
  if (!first) return;
  const facts = { what, start: first[0], bytes: sectors.total, members };
  const finding = audit.findings.add(problem("array-member-wrong", facts));
  if (what === "data") audit.dataAtStake.set(finding, sectors);
}

function reportByDevice(
  audit: Audit,
  id: "data-copy-damaged" | "parity-wrong",
  byDevice: ReadonlyMap<number, IntervalSet>,
): void {
  for (const [device, sectors] of byDevice) {
    const [[start] = [0]] = sectors;
    const finding = audit.findings.add(problem(id, { start, bytes: sectors.total }, { device }));
    audit.dataAtStake.set(finding, sectors);
  }
}
