/** The last rung: no device has a superblock of the filesystem, so all comes from a scan. */
import { sameBytes } from "../base/bytes.ts";
import { GIB } from "../base/numbers.ts";
import { RuinError, StartError } from "../base/start-error.ts";
import { counted, displayName } from "../base/wording.ts";
import { foreignFormat } from "../devices/discovery/foreign-formats.ts";
import { TreeId } from "../ondisk/key.ts";
import type { Superblock } from "../ondisk/superblock.ts";
import type { TreeDoubts } from "../volume/block-tree.ts";
import { notBtrfs, type Member } from "../volume/members.ts";
import type { Volume } from "../volume/volume.ts";
import { ChunkRecovery } from "./chunks/chunk-recovery.ts";
import { currentStatements } from "./chunks/records.ts";
import { filesystemsIn, type FoundFilesystem } from "./filesystems.ts";
import { completeAssembly, inferSuperblock } from "./inferred-superblock.ts";
import type { OpenContext } from "./open-context.ts";
import { isNamedBy, type Stranger } from "./superblocks.ts";
import { Catalog } from "./trees/catalog.ts";

/** A larger device that plainly holds something else was more likely named by mistake. */
const LARGEST_FOREIGN_SCAN = 16 * GIB;

export async function openWithoutSuperblock(
  strangers: readonly Stranger[],
  seeds: readonly Member[],
  context: OpenContext,
): Promise<{ volume: Volume; mapping: ChunkRecovery }> {
  const found = await chooseFilesystem(strangers, seeds, context);
  const first = await inferSuperblock(found, Catalog.of(found.index, [found.fsid]));
  const members = new Map(seeds.map((seed) => [seed.devid, seed]));
  const mapping = new ChunkRecovery({ superblock: first, members }, strangers, context);
  const survey = await mapping.byScan(false);

  // Parity and stored images can look like blocks. Those that lie where the map puts them are real.
  const mapped = await context.correcting(mapping.assembly, survey.map);
  const catalog = Catalog.of(context.scans.metadataOf(mapped), [found.fsid]);
  if (catalog.owners.length === 0) {
    throw new RuinError(`too little is left of the btrfs ${found.uuid} to find any file`);
  }
  const inferred = await inferSuperblock(found, catalog, mapped);
  mapping.assembly = await completeAssembly(inferred, mapping.assembly, survey.map.all);
  context.notify(
    `no superblock is left, so a scan was made; it found btrfs ${found.uuid}, ` +
      `at generation ${inferred.generation}`,
  );
  const volume = (await context.correcting(mapping.assembly, survey.map)).with(
    doubtsWithout(inferred, catalog, mapping),
  );
  const onDisk = currentStatements(volume, context.task);
  const isCurrent =
    onDisk.isWhole && JSON.stringify(onDisk.chunks) === JSON.stringify(survey.map.all);
  return { volume: isCurrent ? volume : mapping.replacingChunkTree(volume, survey), mapping };
}

function doubtsWithout(
  { generation }: Superblock,
  catalog: Catalog,
  { strangers }: ChunkRecovery,
): TreeDoubts {
  // What was found may be the seed of a filesystem that lay on that device.
  if (strangers.length > 0) {
    const reason = "a device that is left out may have held a later state of it";
    return { doubt: { kind: "guess", reason, asOf: generation } };
  }
  // A log is begun only after the commit before it.
  if (catalog.tally(TreeId.LOG).lastGeneration > generation) return {};
  const reason = `it changed in generation ${generation}, and no superblock shows that this was committed`;
  return { lastChanges: { kind: "guess", reason, asOf: generation } };
}

async function chooseFilesystem(
  strangers: readonly Stranger[],
  seeds: readonly Member[],
  context: OpenContext,
): Promise<FoundFilesystem> {
  const { fsid } = context.choices;
  const { device } = strangers[0]!;
  if (fsid === undefined && device.size > LARGEST_FOREIGN_SCAN && foreignFormat(device)) {
    throw new StartError(
      `${notBtrfs(device).message}; "inspect-internal scan" searches it for the remains of one`,
    );
  }
  const index = (await context.scans.wholeDevices()).committed();
  const all = filesystemsIn(index, context.scans.devices)
    .map(({ filesystem }) => filesystem)
    .filter(
      (found) => !seeds.some(({ superblock }) => sameBytes(superblock.metadataUuid, found.fsid)),
    );
  if (all.length === 0) throw nothingFound(strangers);
  const listed = (some: readonly FoundFilesystem[]): string =>
    some.map(({ uuid, records }) => `${uuid} (${counted(records.length, "block")})`).join(", ");
  if (fsid === undefined) {
    if (all.length > 1) {
      context.notify(
        `blocks of other filesystems are left out, and --fsid chooses one: ${listed(all.slice(1))}`,
      );
    }
    return all[0]!;
  }
  const named = all.filter((filesystem) => isNamedBy(filesystem.fsid, fsid));
  if (named.length === 1) return named[0]!;
  const fault = named.length === 0 ? "no" : "more than one";
  throw new StartError(
    `${fault} filesystem has the UUID ${displayName(fsid)}; there are ${listed(all)}`,
  );
}

/** The error for devices with no usable superblock. One with the magic was btrfs, however ruined. */
export function nothingFound(strangers: readonly Stranger[]): StartError {
  const ruin = strangers.find(({ copies }) => copies.some(({ superblock }) => superblock.hasMagic));
  if (!ruin) return notBtrfs(strangers[0]!.device);
  return new RuinError(
    `${displayName(ruin.device.name)} held btrfs, but none of its superblocks is valid`,
  );
}
