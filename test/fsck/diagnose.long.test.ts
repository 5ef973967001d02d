import { expect } from "vitest";
import { Task } from "../../src/base/task.ts";
import { summaryOf } from "../../src/checker/catalogue.ts";
import { diagnose } from "../../src/fsck/diagnose.ts";
import { openVolume } from "../../src/salvage/open-volume.ts";
import { btrfsCheck, kernelTest } from "../support/oracles.ts";
import { devicesAt } from "../support/sample.ts";
import { scratchFolder } from "../support/scratch.ts";
import { seedsFrom } from "../support/seeds.ts";
import { runWorkload } from "../support/workload.ts";

/** WORKLOAD_SEEDS=1-100 runs it for longer. */
for (const seed of seedsFrom("WORKLOAD_SEEDS", "1-3")) {
  const ending = ["unmounted", "frozen", "log"][seed % 3];
  kernelTest(`a random workload raises no alarm (seed ${seed}, ${ending})`, async () => {
    const { devices, description } = runWorkload(scratchFolder(), seed, ending);
    const volume = await openVolume(devicesAt(devices), {}, new Task());
    const { findings } = await diagnose(volume, { verifyData: true }, new Task());
    const alarms = findings.filter(({ severity }) => severity !== "note");
    const verdict = alarms.map(({ problem }) => `${problem.id}: ${summaryOf(problem)}`).join("; ");
    expect([verdict, btrfsCheck(devices).passed], description).toEqual(["", true]);
  });
}
