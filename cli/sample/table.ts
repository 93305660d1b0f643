/** Rows in insertion order. A column is indexed on its first lookup, and must not change after that. */
export class Table<Row> {
  readonly #rows: Set<Row>;
  readonly #indexes = new Map<keyof Row, Map<unknown, Row[]>>();

  constructor(rows: Iterable<Row>) {
    this.#rows = new Set(rows);
  }

  get size(): number {
    return this.#rows.size;
  }

  all(): Row[] {
    return [...this.#rows];
  }

  where<Column extends keyof Row>(column: Column, value: Row[Column]): Row[] {
    let index = this.#indexes.get(column);
    if (!index) {
      index = new Map();
      for (const row of this.#rows) append(index, row[column], row);
      this.#indexes.set(column, index);
    }
    return [...(index.get(value) ?? [])];
  }

  find<Column extends keyof Row>(column: Column, value: Row[Column]): Row | undefined {
    return this.where(column, value)[0];
  }

  /** Follows a foreign key. */
  get<Column extends keyof Row>(column: Column, value: Row[Column]): Row {
    const row = this.find(column, value);
    if (!row) throw new Error(`The sample has no row whose ${String(column)} is ${value}.`);
    return row;
  }

  insert(row: Row): Row {
    this.#rows.add(row);
    for (const [column, index] of this.#indexes) append(index, row[column], row);
    return row;
  }

  delete(row: Row): void {
    this.#rows.delete(row);
    for (const [column, index] of this.#indexes) {
      index.set(row[column], index.get(row[column])?.filter((other) => other !== row) ?? []);
    }
  }
}

function append<Row>(index: Map<unknown, Row[]>, key: unknown, row: Row): void {
  const rows = index.get(key);
  if (rows) rows.push(row);
  else index.set(key, [row]);
}
