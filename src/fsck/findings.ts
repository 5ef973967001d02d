import { kindOf, problem, summaryOf, type Problem, type Report } from "../checker/catalogue.ts";
import type { Severity } from "../checker/problem-kind.ts";
import type { InodeAddress } from "../files/inode-set.ts";
import { isSubvolumeId } from "../ondisk/key.ts";
import { formatKey } from "../print-tree/key-text.ts";

/** Past these, problems are counted and no longer kept, so that memory does not grow with the damage. */
const KEPT_PER_ID = 10_000;
const CONSEQUENCES_KEPT = 100;

export const SEVERITIES: readonly Severity[] = ["error", "warning", "note"];

/** A set of files. */
export class FileSet implements Iterable<InodeAddress> {
  private readonly bySubvolume = new Map<number, Set<number>>();
  size = 0;

  constructor(files: Iterable<InodeAddress> = []) {
    for (const file of files) this.add(file);
  }

  has({ subvolume, inode }: InodeAddress): boolean {
    return this.bySubvolume.get(subvolume)?.has(inode) ?? false;
  }

  add({ subvolume, inode }: InodeAddress): void {
    let inodes = this.bySubvolume.get(subvolume);
    if (!inodes) this.bySubvolume.set(subvolume, (inodes = new Set()));
    if (!inodes.has(inode)) this.size++;
    inodes.add(inode);
  }

  *[Symbol.iterator](): Iterator<InodeAddress> {
    for (const [subvolume, inodes] of this.bySubvolume) {
      for (const inode of Float64Array.from(inodes).sort()) yield { subvolume, inode };
    }
  }
}

/** One cause, with what follows from it and the files that it touches. */
export class Finding {
  readonly severity: Severity;
  readonly files = new FileSet();
  /** All of them, kept or not. */
  consequenceCount = 0;
  private readonly kept = new Map<string, Problem>();

  constructor(readonly problem: Problem) {
    this.severity = kindOf(problem).severity;
  }

  /** The first few. */
  get consequences(): Problem[] {
    return [...this.kept.values()];
  }

  fold(consequence: Problem): void {
    const identity = this.kept.size < CONSEQUENCES_KEPT ? identityOf(consequence) : undefined;
    if (identity && this.kept.has(identity)) return;
    if (identity) this.kept.set(identity, consequence);
    this.consequenceCount++;
  }
}

export function affectedFiles(findings: readonly Finding[]): FileSet {
  return new FileSet(findings.flatMap(({ files }) => [...files]));
}

/** Collects problems. The same one, met again in another snapshot, is the same finding. */
export class Findings {
  /** What could not be checked, each as a clause. */
  readonly unchecked = new Set<string>();
  private readonly byIdentity = new Map<string, Finding>();
  private readonly byId = new Map<string, Finding[]>();

  readonly report: Report = this.under(undefined);

  /** The gravest first, and otherwise in the order in which they were met. */
  get all(): Finding[] {
    const rank = (finding: Finding): number => SEVERITIES.indexOf(finding.severity);
    return [...this.byIdentity.values()].sort((a, b) => rank(a) - rank(b));
  }

  /** Gives the finding that the problem became, or was folded under. */
  add(found: Problem, cause?: Finding): Finding {
    const peers = this.byId.get(found.id) ?? [];
    const rank = SEVERITIES.indexOf(kindOf(found).severity);
    const fitsCause = cause && SEVERITIES.indexOf(cause.severity) <= rank;
    const parent = fitsCause ? cause : peers[KEPT_PER_ID - 1];
    if (parent) {
      parent.fold(found);
      return parent;
    }
    const identity = identityOf(found);
    let finding = this.byIdentity.get(identity);
    if (!finding) {
      finding = new Finding(found);
      this.byIdentity.set(identity, finding);
      this.byId.set(found.id, peers);
      peers.push(finding);
    }
    return finding;
  }

  /** A way to report what follows from `cause`, or stands by itself if there is none. */
  under(cause: Finding | undefined): Report {
    return (id, facts, place) => void this.add(problem(id, facts, place), cause);
  }
}

function identityOf(found: Problem): string {
  const { device, tree = 0, block, slot, key, inode } = found.place;
  const where = [
    device,
    isSubvolumeId(tree) ? "" : tree,
    block,
    slot,
    key && formatKey(key),
    inode,
  ];
  return `${found.id} ${where.join()} ${summaryOf(found)}`;
}
