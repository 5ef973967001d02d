import { expect } from "vitest";
import { sampleManifest, sampleNames, unpackSample } from "../../images/archive.ts";
import { withScratchFolder } from "../../images/kernel.ts";
import { btrfsCheck, describeMount, kernelTest } from "../support/oracles.ts";

kernelTest.for(sampleNames())("%s is healthy, and mounts as its manifest says", (name) =>
  withScratchFolder((folder) => {
    const devices = unpackSample(name, folder);
    expect(btrfsCheck(devices, ["--check-data-csum"])).toMatchObject({ passed: true });
    expect(describeMount(devices)).toEqual(sampleManifest(name));
  }),
);
