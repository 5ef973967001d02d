import { expect } from "vitest";
import { unpackSample } from "../../images/archive.ts";
import { writeAt } from "../../images/content.ts";
import { run, withScratchFolder } from "../../images/kernel.ts";
import { KIB } from "../../src/base/numbers.ts";
import { kernelTest, withMount } from "./oracles.ts";

kernelTest("a damaged image is never mounted", () =>
  withScratchFolder((folder) => {
    const devices = unpackSample("basic", folder);
    writeAt(devices[0], 64 * KIB, Buffer.alloc(4));
    expect(() => withMount(devices, "ro", () => {})).toThrow("btrfs check fails");
  }),
);

kernelTest("a callback that throws leaves nothing attached", () =>
  withScratchFolder((folder) => {
    const devices = unpackSample("raid1", folder);
    const fail = () => {
      throw new Error("from the callback");
    };
    expect(() => withMount(devices, "ro", fail)).toThrow("from the callback");
    expect(devices.map((device) => run("losetup", "--associated", device))).toEqual(["", ""]);
  }),
);
