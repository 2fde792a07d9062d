// Where a CA keeps its files. Names are fixed, or made from serial numbers, and never from input.
import { randomUUID } from 'node:crypto';
import { existsSync, readFile, readFileSync } from 'node:fs';
import { link, mkdir, open, readdir, rename, rm } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { promisify } from 'node:util';

export interface Storage {
  /** Undefined for memory. */
  pathOf(name: string): string | undefined;
  has(name: string): boolean;
  read(name: string): Promise<Buffer | undefined>;
  readNow(name: string): Buffer | undefined;
  list(folder: string): Promise<string[]>;
  /** All or nothing. False if the file exists, which is then left as it is. */
  create(name: string, content: string): Promise<boolean>;
  /** All or nothing. */
  replace(name: string, content: string): Promise<void>;
  /** Removes what a killed writer has left, which may be a key. A live one starts again. */
  sweep(folder: string): Promise<void>;
}

export class MemoryStorage implements Storage {
  private readonly files = new Map<string, string>();

  pathOf(): undefined {}

  async sweep(): Promise<void> {}

  has(name: string): boolean {
    return this.files.has(name);
  }

  read(name: string): Promise<Buffer | undefined> {
    return Promise.resolve(this.readNow(name));
  }

  readNow(name: string): Buffer | undefined {
    const content = this.files.get(name);
    return content === undefined ? undefined : Buffer.from(content);
  }

  list(folder: string): Promise<string[]> {
    const names = [...this.files.keys()].filter((name) => name.startsWith(`${folder}/`));
    return Promise.resolve(names.map((name) => name.slice(folder.length + 1)));
  }

  async create(name: string, content: string): Promise<boolean> {
    if (this.has(name)) return false;
    await this.replace(name, content);
    return true;
  }

  replace(name: string, content: string): Promise<void> {
    this.files.set(name, content);
    return Promise.resolve();
  }
}

/** It takes half the time of the one in fs/promises. */
const readWhole = promisify(readFile);
const TEMPORARY = /^\.[\da-f-]{36}\.tmp$/;
const MAX_WRITE_TRIES = 100;

/** Turns one kind of failure into a value. */
function onCode<T>(code: string, value: T): (error: NodeJS.ErrnoException) => T {
  return (error) => {
    if (error.code === code) return value;
    throw error;
  };
}

async function syncFolder(path: string): Promise<void> {
  // Windows cannot open a folder, and journals its renames.
  if (process.platform === 'win32') return;
  const folder = await open(path, 'r');
  await folder.sync().finally(() => folder.close());
}

export class FolderStorage implements Storage {
  private readonly root: string;

  constructor(directory: string) {
    this.root = resolve(directory);
  }

  pathOf(name: string): string {
    return join(this.root, name);
  }

  has(name: string): boolean {
    return existsSync(this.pathOf(name));
  }

  read(name: string): Promise<Buffer | undefined> {
    return readWhole(this.pathOf(name)).catch(onCode('ENOENT', undefined));
  }

  readNow(name: string): Buffer | undefined {
    return this.has(name) ? readFileSync(this.pathOf(name)) : undefined;
  }

  list(folder: string): Promise<string[]> {
    return readdir(this.pathOf(folder)).catch(onCode('ENOENT', []));
  }

  create(name: string, content: string): Promise<boolean> {
    // Unlike a rename, a link never replaces.
    return this.write(name, content, link).then(() => true, onCode('EEXIST', false));
  }

  replace(name: string, content: string): Promise<void> {
    return this.write(name, content, rename);
  }

  async sweep(folder: string): Promise<void> {
    for (const name of (await this.list(folder)).filter((each) => TEMPORARY.test(each))) {
      // Whoever may only read the folder leaves it to the next who may write.
      await rm(this.pathOf(join(folder, name))).catch(() => {});
    }
  }

  private async write(name: string, content: string, publish: typeof rename): Promise<void> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.writeOnce(name, content, publish);
      } catch (error) {
        // Another process has swept the temporary file away.
        if ((error as NodeJS.ErrnoException).code !== 'ENOENT' || tries === MAX_WRITE_TRIES)
          throw error;
      }
    }
  }

  private async writeOnce(name: string, content: string, publish: typeof rename): Promise<void> {
    const path = this.pathOf(name);
    const temporary = join(dirname(path), `.${randomUUID()}.tmp`);
    // An EEXIST from here means a file in the folder's place, and must not read as "recorded".
    await mkdir(dirname(path), { recursive: true }).catch(onCode('EEXIST', undefined));
    const file = await open(temporary, 'wx', name.endsWith('.key') ? 0o600 : 0o644);
    try {
      await file
        .writeFile(content)
        .then(() => file.sync())
        .finally(() => file.close());
      await publish(temporary, path);
    } finally {
      await rm(temporary, { force: true });
    }
    await syncFolder(dirname(path));
  }
}
