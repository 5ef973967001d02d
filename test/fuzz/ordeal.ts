import { join } from "node:path";
import { doctor } from "../support/cli.ts";
import { readReport } from "../support/restoring.ts";

const CAPPED = { env: { ...process.env, NODE_OPTIONS: "--max-old-space-size=192" } };

/** Runs the four jobs. `doctor` holds each to ending in order, and the test's time limit to ending. */
export function ordeal({ paths, folder }) {
  const run = (command, ...rest) => doctor([...command.split(" "), ...paths, ...rest], CAPPED);
  const [out, report] = [join(folder, "out"), join(folder, "report")];
  return {
    out,
    dump: run("dump-tree"),
    check: run("check --check-data-csum"),
    restore: run(`restore -s --report ${report}`, out),
    repair: run("check --repair --dry-run"),
    report: readReport(report),
  };
}
