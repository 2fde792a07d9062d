// Fails if files of lib/ import each other in a circle. Imports of types count too.
import { existsSync, readFileSync } from 'node:fs';
import { dirname, join, relative } from 'node:path';
import { preProcessFile, sys } from 'typescript';
import { ROOT } from './support/build';

function importsOf(file: string): string[] {
  return preProcessFile(readFileSync(file, 'utf8'))
    .importedFiles.map(({ fileName }) => join(dirname(file), fileName))
    .flatMap((path) => [`${path}.ts`, join(path, 'index.ts')].find(existsSync) ?? []);
}

const finished = new Set<string>();

function visit(file: string, trail: string[]): void {
  if (trail.includes(file)) {
    const circle = [...trail.slice(trail.indexOf(file)), file];
    console.error(`Import circle: ${circle.map((each) => relative(ROOT, each)).join(' -> ')}`);
    process.exitCode = 1;
  } else if (!finished.has(file)) {
    for (const imported of importsOf(file)) visit(imported, [...trail, file]);
    finished.add(file);
  }
}

for (const file of sys.readDirectory(join(ROOT, 'lib'), ['.ts'])) visit(file, []);
