/** A context's callbacks of one kind. A connection keeps the `all` that it started with. */
export class Listeners<T> {
  private entries: { listener: T }[] = [];
  all: readonly T[] = [];

  /** Returns how to remove this registration, even if the same function has another. */
  add(listener: T): () => void {
    const entry = { listener };
    this.replace([...this.entries, entry]);
    return () => this.replace(this.entries.filter((each) => each !== entry));
  }

  private replace(entries: { listener: T }[]): void {
    this.entries = entries;
    this.all = entries.map(({ listener }) => listener);
  }
}
