import { expect } from "vitest";
import { hasLog, withScratchFolder } from "../../images/kernel.ts";
import { describeMount, kernelTest } from "./oracles.ts";
import { runWorkload } from "./workload.ts";

kernelTest.for(["unmounted", "frozen", "log"])("a workload ends %s, and mounts", (ending) =>
  withScratchFolder((folder) => {
    const { devices } = runWorkload(folder, 3, ending);
    expect(hasLog(devices)).toBe(ending === "log");
    expect(Object.keys(describeMount(devices)).length).toBeGreaterThan(20);
  }),
);
