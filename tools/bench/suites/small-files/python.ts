// Python imports a generated package twice, in two processes. The first import compiles each module and writes its
// bytecode beside it, and the second reads that bytecode.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { archiveOf } from '../comparison/inputs.js';
import type { Job, Workspace } from '../comparison/job.js';
import { scaled } from '../comparison/settings.js';
import { unpack } from '../comparison/trees.js';
import { runProgram } from '../harness/programs.js';

const PACKAGE = 'large_package';
const MODULES = scaled(2000);
const MODULES_PER_SUBPACKAGE = 50;
const MAX_FUNCTIONS = 40;

/** Python times the import itself, so that the start of the interpreter does not count. */
const TIMED_IMPORT = `
import sys, time
sys.path.insert(0, sys.argv[1])
started = time.perf_counter()
import ${PACKAGE}
print(time.perf_counter() - started)
`;

function moduleSource(moduleIndex: number): string {
  const functionSource = (index: number): string =>
    `def scale_${index}(values):\n    """Multiplies the values and adds an offset."""\n` +
    `    return [value * ${index} + ${moduleIndex} for value in values]\n`;
  return Array.from({ length: 1 + (moduleIndex % MAX_FUNCTIONS) }, (_, index) => functionSource(index)).join('\n\n');
}

/** Writes the file that makes `dir` a package, and that imports all of its members. */
function writeInit(dir: string, members: readonly string[]): void {
  writeFileSync(join(dir, '__init__.py'), members.map((name) => `from . import ${name}\n`).join(''));
}

function writePackage(root: string): void {
  const subpackages: string[] = [];
  for (let first = 0; first < MODULES; first += MODULES_PER_SUBPACKAGE) {
    const subpackage = `part_${subpackages.length}`;
    const dir = join(root, subpackage);
    mkdirSync(dir, { recursive: true });
    const count = Math.min(MODULES_PER_SUBPACKAGE, MODULES - first);
    const modules = Array.from({ length: count }, (_, index) => `module_${first + index}`);
    for (const [index, name] of modules.entries()) writeFileSync(join(dir, `${name}.py`), moduleSource(first + index));
    writeInit(dir, modules);
    subpackages.push(subpackage);
  }
  writeInit(root, subpackages);
}

const packageArchive = archiveOf(PACKAGE, writePackage);

async function measureImport({ dir }: Workspace): Promise<number> {
  // With -I, Python ignores the variables that would turn the bytecode off or keep it elsewhere.
  return MODULES / Number(await runProgram('python3', ['-I', '-S', '-c', TIMED_IMPORT, dir]));
}

async function measureFirstImport(workspace: Workspace): Promise<number> {
  await unpack(await packageArchive(workspace.scratchDir), workspace.dir);
  return measureImport(workspace);
}

export const PYTHON_JOBS: Job[] = [
  { name: 'first-import', unit: 'modules/s', measure: measureFirstImport },
  { name: 'second-import', unit: 'modules/s', needs: 'first-import', measure: measureImport },
];
