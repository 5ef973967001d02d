/** The rules on inodes that take a look elsewhere in their subvolume. */
import { problem, type Problem } from "../../checker/catalogue.ts";
import { key, keysOf, KeyType, ObjectId } from "../../ondisk/key.ts";
import { linksIn } from "../../ondisk/links.ts";
import { lookUp, type Tree } from "../../volume/tree.ts";
import type { Summary } from "./summary.ts";

/** Every problem of single inodes in a finished summary. */
export function inodeProblemsOf(tree: Tree, summary: Summary): Problem[] {
  const problems = [];
  const settled = new Set<number>([ObjectId.FIRST_FREE]);
  for (const note of summary.notes) {
    if (note.kind === "problem") {
      problems.push(note.problem);
    } else if (note.kind === "unlinked") {
      const orphan = lookUp(tree, key(ObjectId.ORPHAN, KeyType.ORPHAN_ITEM, note.inode));
      if (orphan.state === "absent") {
        problems.push(problem("orphan-missing", undefined, { inode: note.inode }));
      }
    } else if (note.kind === "moved") {
      const inode = loopAbove(tree, note.inode, settled);
      if (inode !== undefined) problems.push(problem("directory-loop", undefined, { inode }));
    }
  }
  if (lookUp(tree, keysOf(ObjectId.FIRST_FREE)).state === "found") return problems;
  return [problem("inode-missing", undefined, { inode: ObjectId.FIRST_FREE }), ...problems];
}

/** Goes up from a directory. Gives one in a loop, if the way leads into one not met before. */
function loopAbove(tree: Tree, directory: number, settled: Set<number>): number | undefined {
  const ancestors = new Set<number>();
  let here: number | undefined = directory;
  while (here !== undefined && !settled.has(here)) {
    ancestors.add(here);
    settled.add(here);
    here = parentOf(tree, here);
  }
  return here !== undefined && ancestors.has(here) ? here : undefined;
}

function parentOf(tree: Tree, directory: number): number | undefined {
  const reference = lookUp(tree, keysOf(directory, KeyType.INODE_REF, KeyType.INODE_EXTREF));
  return reference.state === "found" ? linksIn(reference.value)[0]!.directory : undefined;
}
