/** What bin/btrfs-doctor.js is to an installed copy. */
import { main } from "../../src/commands/main.ts";
import { printBytes, whileRead } from "../../src/commands/terminal/terminal.ts";
import { readOwnFile } from "./carried-files.ts";

const words = process.argv.slice(2);
if (words.join() === "--licenses") whileRead(() => printBytes(readOwnFile("licences")));
else void main(words).then((exitCode) => (process.exitCode = exitCode));
