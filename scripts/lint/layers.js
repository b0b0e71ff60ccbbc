// An ESLint rule that enforces the arrows between the source's folders. ESLint's own no-restricted-imports sees neither
// `import()`, which the commands use throughout, nor where a relative path ends up.
import { dirname, relative, resolve } from 'node:path';

const ROOT = resolve(import.meta.dirname, '../..');

/** @type {import('eslint').Rule.RuleModule} */
export const layers = {
  meta: { type: 'problem', schema: [{ type: 'object' }] },
  create(context) {
    /** @type {Record<string, string[]>} */
    const arrows = context.options[0];
    const file = relative(ROOT, context.filename);
    const matching = Object.keys(arrows).filter((prefix) => file.startsWith(prefix));
    const layer = matching.sort((a, b) => b.length - a.length)[0];
    if (layer === undefined) {
      return {
        Program: (node) => context.report({ node, message: 'Give this folder its arrows in eslint.config.js.' }),
      };
    }
    const allowed = [layer, ...(arrows[layer] ?? [])];

    /** @param {import('estree').Node & { source?: import('estree').Node | null, importKind?: string, exportKind?: string }} node */
    const check = (node) => {
      const path = node.source?.type === 'Literal' ? String(node.source.value) : '';
      if (!path.startsWith('.')) return;
      const target = relative(ROOT, resolve(dirname(context.filename), path));
      const typesOnly = node.importKind === 'type' || node.exportKind === 'type';
      const names = typesOnly ? [target, `types of ${target}`] : [target];
      if (names.some((name) => allowed.some((prefix) => name.startsWith(prefix)))) return;
      context.report({ node, message: `${layer} may not import ${target}. See the layers in docs/architecture.md.` });
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};
