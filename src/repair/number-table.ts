const PAGE_BITS = 12;
const PAGE_ROWS = 1 << PAGE_BITS;

/**
 * Rows of numbers, so that a million rows are not a million objects. Each column is kept in pages,
 * which growing does not copy. A page takes no room while it is all zeros, and four bytes a row
 * while its numbers allow.
 */
export class NumberTable {
  length = 0;
  private readonly pages: (Int32Array | Float64Array | undefined)[] = [];

  constructor(private readonly width: number) {}

  /** Appends a row of zeros, and gives its index. */
  addRow(): number {
    if (this.length % PAGE_ROWS === 0) this.pages.push(...Array<undefined>(this.width));
    return this.length++;
  }

  get(row: number, column: number): number {
    return this.pages[(row >>> PAGE_BITS) * this.width + column]?.[row % PAGE_ROWS] ?? 0;
  }

  set(row: number, column: number, value: number): void {
    const index = (row >>> PAGE_BITS) * this.width + column;
    let page = this.pages[index];
    if (!page && value === 0) return;
    page ??= new Int32Array(PAGE_ROWS);
    if (page instanceof Int32Array && (value | 0) !== value) page = new Float64Array(page);
    page[row % PAGE_ROWS] = value;
    this.pages[index] = page;
  }
}
