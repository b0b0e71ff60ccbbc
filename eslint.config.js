import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import { layers } from './scripts/lint/layers.js';

const SHARED = ['policy/', 'base/', 'wire/'];
const SERVICES = ['mds/', 'dataserver/', 'client-fuse/'];
const TOOL_BASICS = [...SHARED, ...SERVICES, 'daemons/', 'tools/cli/', 'tools/formats/'];

/** What each folder or file may import besides itself. The longest key that matches applies. See docs/architecture.md. */
const ARROWS = {
  'policy/': [],
  'base/': ['policy/assert'],
  'wire/': ['base/', 'policy/assert', 'types of policy/'],
  ...Object.fromEntries(SERVICES.map((service) => [service, SHARED])),
  ...Object.fromEntries(SERVICES.map((service) => [`${service}main.ts`, [...SHARED, service, 'daemons/process/']])),
  'daemons/process/': SHARED,
  'daemons/keeper/': [...SHARED, 'mds/', 'client-fuse/core/'],
  'daemons/supervisor/': [...SHARED, 'mds/', 'daemons/process/'],
  'tools/motley.ts': [...SHARED, 'tools/cli/'],
  'tools/cli/': [...SHARED, 'mds/store/'],
  'tools/cli/program.ts': ['tools/'],
  'tools/formats/': [...SHARED, 'tools/cli/'],
  'tools/sim/': [...SHARED, 'tools/cli/', 'tools/formats/'],
  'tools/admin/': [...TOOL_BASICS, 'tools/cluster/', 'tools/monitor/'],
  'tools/cluster/': [...TOOL_BASICS, 'tools/admin/', 'tools/monitor/'],
  'tools/monitor/': [...TOOL_BASICS, 'tools/admin/', 'tools/cluster/'],
  'tools/bench/': [...TOOL_BASICS, 'tools/admin/', 'tools/cluster/', 'tools/monitor/'],
};

export default defineConfig(
  { ignores: ['dist', 'build', '.tap', '.motley', 'cluster', 'mnt'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['**/*.ts'],
    extends: [tseslint.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { motley: { rules: { layers } } },
    rules: {
      'motley/layers': ['error', ARROWS],
      // An empty handler drops an error. A comment inside it, which says why, satisfies the rule.
      '@typescript-eslint/no-empty-function': 'error',
      '@typescript-eslint/no-non-null-assertion': 'error',
      '@typescript-eslint/explicit-module-boundary-types': 'error',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', ignoreRestSiblings: true }],
    },
  },
  {
    files: ['policy/**/*.ts'],
    rules: {
      'no-restricted-imports': [
        'error',
        { patterns: [{ regex: '^node:', message: 'Policies are pure: no socket, file or clock.' }] },
      ],
    },
  },
);
