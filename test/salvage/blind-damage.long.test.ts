/**
 * Filesystems with a history, compression, NODATACOW files and an fsync log, damaged as hardware does.
 * BLIND_SEEDS=1-100 runs it long, BLIND_ROUNDS sets how often each accident befalls each of them, and
 * BLIND_KEEP names a folder for the images that fail.
 */
import { readdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect } from "vitest";
import { Random } from "../../images/content.ts";
import { copyDevices } from "../../images/kernel.ts";
import { describeTree } from "../../images/manifest.ts";
import { StartError } from "../../src/base/start-error.ts";
import { Task } from "../../src/base/task.ts";
import { TreeId } from "../../src/ondisk/key.ts";
import { backupRootPointers } from "../../src/salvage/backup-roots.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { ACCIDENTS, makeHistory, writeDisks } from "../support/history.ts";
import { kernelTest } from "../support/oracles.ts";
import { restored } from "../support/restoring.ts";
import { devicesAt } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { seedsFrom } from "../support/seeds.ts";

const ROUNDS = Number(process.env.BLIND_ROUNDS ?? 1);

const contentOf = (entry) => entry && `${entry.type} ${entry.hash ?? entry.target}`;
const filesOf = (tree) => Object.keys(tree).filter((path) => tree[path].type !== "directory");

/** Undefined if it says that it cannot start. */
async function restoreFrom(paths, choices) {
  try {
    const volume = await openVolume(devicesAt(paths), choices, new Task());
    const { out, report } = await restored(volume);
    const got = describeTree(out);
    rmSync(out, { recursive: true });
    return { volume, report, got };
  } catch (error) {
    if (error instanceof StartError) return undefined;
    throw error;
  }
}

/** Undefined if nothing could be restored, which it then says. */
async function faultsOf(paths, manifest, random) {
  const result = await restoreFrom(paths, {});
  if (!result) return undefined;
  const { volume, report, got } = result;
  const contents = new Set(Object.values(got).map(contentOf));
  const isRight = (tree) => (path) => contentOf(tree[path]) === contentOf(manifest[path]);
  const isMarked = (path) => (report[path]?.status ?? "intact") !== "intact";
  const isTold = (path) => path in report || (path !== "." && !got[path] && isTold(dirname(path)));

  const silent = filesOf(got).filter(
    (path) => !isRight(got)(path) && !isMarked(path) && !path.includes("lost+found"),
  );
  const untold = filesOf(manifest).filter(
    (path) => !got[path] && !contents.has(contentOf(manifest[path])) && !isTold(path),
  );
  const { address } = random.pick(backupRootPointers(volume.superblock, TreeId.ROOT));
  const older = (await restoreFrom(paths, { treeRoot: address }))?.got ?? {};
  const [now, then] = [got, older].map((tree) => filesOf(manifest).filter(isRight(tree)).length);
  return [
    ...silent.map((path) => `${path} is wrong and not marked`),
    ...untold.map((path) => `${path} is missing and not reported`),
    ...(then > now ? [`the root at ${address} gives ${then} right files, and none ${now}`] : []),
  ];
}

kernelTest.for(seedsFrom("BLIND_SEEDS", "1-2"))(
  "after blind damage to history %i, no wrong or missing file goes unreported",
  { timeout: 120_000 * ROUNDS },
  async (seed) => {
    const { description, states, manifest } = makeHistory(seed);
    const failures = [];
    let restores = 0;
    for (let round = 1; round <= ROUNDS; round++) {
      for (const [accident, befall] of Object.entries(ACCIDENTS)) {
        const name = `${seed}-${accident}-${round}`.replace(" ", "-");
        const random = new Random(name);
        const folder = scratchFolder();
        const faults = await faultsOf(writeDisks(befall(states, random), folder), manifest, random);
        if (faults) restores++;
        if (!faults?.length) continue;
        failures.push(`${name}: ${faults.length} faults, such as ${faults[0]}`);
        if (process.env.BLIND_KEEP) {
          writeFileSync(join(folder, "manifest.json"), JSON.stringify({ faults, manifest }));
          copyDevices(
            readdirSync(folder).map((file) => join(folder, file)),
            join(process.env.BLIND_KEEP, name),
          );
        }
      }
    }
    expect(failures, description).toEqual([]);
    expect(restores, description).toBeGreaterThan(0);
  },
);
