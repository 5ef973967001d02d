import { execFileSync } from "node:child_process";
import { join } from "node:path";
import { expect, test } from "vitest";
import { ask } from "../support/in-process.ts";
import { toolTest } from "../support/oracles.ts";
import { sample } from "../support/sample.ts";
import { commands, expectText, hostileImage, NASTY } from "./hostile-image.ts";

test("the value of any flag stays text when it is refused", async () => {
  const { paths } = await sample("raid1");
  const outputs = ["report", "tar", "undo-file", "scan-index", "output"];
  const tried = new Set();
  for (const { name, options } of await commands()) {
    for (const [flag, option] of Object.entries(options)) {
      if (option.type !== "string" || tried.has(option)) continue;
      tried.add(option);
      const value = outputs.includes(flag) ? join(paths[0], NASTY) : `(${NASTY}`;
      const safely = options["dry-run"] ? ["--dry-run"] : [];
      expectText(await ask(name, `--${flag}=${value}`, safely, paths), `${name} --${flag}`);
    }
  }
  expect(tried.size).toBeGreaterThan(20);
});

toolTest(["bash"])("a shell reads the suggested command back as the same device", async () => {
  const { disk } = await hostileImage();
  const [, word] = /btrfs-doctor restore (.*) recovered\/$/m.exec(
    (await ask("check", disk)).stdout,
  );
  expect(execFileSync("bash", ["-c", `printf %s ${word}`], { encoding: "utf8" })).toBe(disk);
});
