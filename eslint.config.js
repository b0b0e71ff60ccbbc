import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

const LAYERS = ['policy', 'wire', 'mds', 'dataserver', 'client-fuse', 'tools'];

/** Lets `folder` import only from itself and the `allowed` layers. */
function layer(folder, allowed, morePatterns = []) {
  const banned = LAYERS.filter((other) => other !== folder && !allowed.includes(other));
  const arrows = { regex: `^(\\.\\./)+(${banned.join('|')})/`, message: 'See the layers in docs/architecture.md.' };
  return {
    files: [`${folder}/**/*.ts`],
    rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns: [arrows, ...morePatterns] }] },
  };
}

export default defineConfig(
  { ignores: ['dist', 'build', '.tap', '.motley'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  layer('policy', [], [{ regex: '^node:', message: 'Policies are pure: no socket, file or clock.' }]),
  layer('wire', ['policy'], [{ regex: '^(\\.\\./)+policy/', allowTypeImports: true, message: 'Types only.' }]),
  layer('mds', ['wire', 'policy']),
  layer('dataserver', ['wire', 'policy']),
  layer('client-fuse', ['wire', 'policy']),
);
