const FIRST_CAPACITY = 256;

/** Rows of numbers in one typed array, so that a million rows are not a million objects. */
export class NumberTable {
  length = 0;
  private cells: Float64Array;

  constructor(private readonly width: number) {
    this.cells = new Float64Array(FIRST_CAPACITY * width);
  }

  /** Appends a row of zeros, and gives its index. */
  addRow(): number {
    if ((this.length + 1) * this.width > this.cells.length) {
      const larger = new Float64Array(this.cells.length * 2);
      larger.set(this.cells);
      this.cells = larger;
    }
    return this.length++;
  }

  get(row: number, column: number): number {
    return this.cells[row * this.width + column]!;
  }

  set(row: number, column: number, value: number): void {
    this.cells[row * this.width + column] = value;
  }
}
