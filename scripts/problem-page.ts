/** The text of docs/problems.md, made from the catalogue. */
import { format } from "prettier";
import { manualEntries, type ManualEntry } from "../src/checker/manual.ts";
import { describeReaction, describeRemedy } from "../src/checker/problem-wording.ts";
import { generatedFrom } from "./command-pages.ts";

export const PROBLEM_PAGE = new URL("../docs/problems.md", import.meta.url);

const INTRODUCTION = `# Problems

${generatedFrom("src/checker/problems/")}

Each finding of \`btrfs-doctor check\` carries one of the ids below. Ids are stable, so scripts may depend on them. \`btrfs-doctor explain ID\` prints the same text, and takes \`--format json\`.

| Severity | Meaning | Exit code of \`check\` |
| --- | --- | --- |
| error | Linux would refuse it, or data is at risk | 1 |
| warning | Wrong, but harmless | 1 |
| note | Worth knowing, and no damage | 0 |
`;

export function problemPage(): Promise<string> {
  const sections = manualEntries().map(sectionOf);
  return format([INTRODUCTION, ...sections].join("\n"), { parser: "markdown" });
}

function sectionOf({ id, severity, kernel, explanation, remedy }: ManualEntry): string {
  return `## ${id}

${explanation}

- Severity: ${severity}. ${describeReaction(kernel)}
- Remedy: ${describeRemedy(remedy)}
`;
}
