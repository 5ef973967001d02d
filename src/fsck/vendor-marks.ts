import { problem, type Problem } from "../checker/catalogue.ts";
import type { Findings } from "./findings.ts";

/** With fewer marks than this, they are more likely flipped bits than a vendor's format. */
const LEAST_MARKS_OF_A_FORMAT = 4;

/** Tells a vendor's format, which shows on many items, from a lone unknown bit, which is damage. */
export class VendorMarks {
  private readonly examples: Problem<"vendor-mark">[] = [];
  private count = 0;

  /** Keeps the problem if it is a vendor's mark. */
  take(found: Problem): boolean {
    if (found.id !== "vendor-mark") return false;
    this.count += found.facts.count;
    if (this.examples.length < LEAST_MARKS_OF_A_FORMAT) this.examples.push(found);
    return true;
  }

  report(findings: Findings): void {
    const [first] = this.examples;
    const isFormat = first && this.count >= LEAST_MARKS_OF_A_FORMAT;
    const facts = isFormat ? { vendor: first.facts.vendor, count: this.count } : undefined;
    const cause = facts && findings.add(problem("vendor-format", facts));
    for (const mark of this.examples) findings.add(mark, cause);
  }
}
