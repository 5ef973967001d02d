import { expect } from "vitest";
import { Volume } from "../../src/volume/volume.ts";
import { describeMount, kernelTest } from "../support/oracles.ts";
import { differencesFrom, restored } from "../support/restoring.ts";
import { devicesAt } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { seedsFrom } from "../support/seeds.ts";
import { runWorkload } from "../support/workload.ts";

/** LOG_SEEDS=1-500 makes a long search of it. */
const seeds = seedsFrom("LOG_SEEDS", "1-4");

kernelTest.for(seeds)("the log of workload %i replays as the kernel replays it", async (seed) => {
  const { devices, description } = runWorkload(scratchFolder(), seed, "log");
  const { out, source } = await restored(await Volume.open(devicesAt(devices)));
  expect(source.logFaults, description).toEqual([]);
  expect(differencesFrom(describeMount(devices), out), description).toEqual([]);
});
