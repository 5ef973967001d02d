import { Browser, describeCaveat, shownPath } from "../../inspect/browser.ts";
import { withZeros } from "../../inspect/file-facts.ts";
import { defineCommand } from "../cli/command.ts";
import { filesystemOptions } from "../open/open-filesystem.ts";
import { printBytes, warn } from "../terminal/terminal.ts";
import { pathLast } from "./operands.ts";
import { deletedOption, inspect } from "./query.ts";

export const cat = defineCommand({
  name: "cat",
  operands: pathLast.usage,
  summary: "Print a file, verified against its checksums",
  options: { ...deletedOption, ...filesystemOptions },
  examples: [["disk.img /etc/fstab", "Print one file; exit 1 if any of it is damaged"]],

  async run(words, flags) {
    const [paths, path] = pathLast.split(words, flags);
    return inspect(paths, flags, async (inspection) => {
      if (flags.deleted) await inspection.views.includeDeleted();
      const browser = new Browser(inspection);
      const file = browser.resolveFile(path);
      const pieces = inspection.namespace.read(file);
      for (const bytes of withZeros(pieces, 0, file.inode.size)) printBytes(bytes);
      browser.noteDamage(file);
      if (file.verdict.showsDamage) return;
      for (const caveat of file.verdict.caveats) {
        warn(`${shownPath(file)} is ${file.verdict.status}: ${describeCaveat(caveat)}`);
      }
    });
  },
});
