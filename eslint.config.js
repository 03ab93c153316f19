import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import ts from 'typescript-eslint';

const ADAPTERS = ['wireguard', 'dns', 'pki', 'firewall'];
const folders = (...names) => ({
  regex: `^\\.\\.?/(.*/)?(${names.join('|')})/`,
  message: 'Imports point one way; see docs/architecture.md.',
});
const forbid = (files, ...patterns) => ({
  files,
  rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
});
const ABOVE_LIB = ['cli', 'api-user', 'api-admin', 'front', 'agent'];

export default defineConfig(
  { ignores: ['dist', 'test-results'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    files: ['{agent,api-admin,api-user,cli,front,lib,server}/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      // The named ones return Kysely's builders or whole modules, whose types are not meant to be written out.
      '@typescript-eslint/explicit-function-return-type': [
        'error',
        { allowExpressions: true, allowedNames: ['selectPeers', 'inReach', 'holders', 'load'] },
      ],
      '@typescript-eslint/no-floating-promises': 'error',
      '@typescript-eslint/await-thenable': 'error',
    },
  },
  forbid(['api-*/**'], folders('cli', 'front')),
  forbid(['lib/**'], folders(...ABOVE_LIB)),
  forbid(['lib/values/**'], { regex: '^\\.\\./', message: 'Values depend on nothing else.' }),
  forbid(['lib/network/**'], folders(...ABOVE_LIB, 'converge', 'http', 'host'), {
    regex: '^(execa|node:(child_process|net|dgram|http|https|tls))$',
    message: 'The rules open no sockets and start no processes.',
  }),
  ...ADAPTERS.map((name) =>
    forbid(
      [`lib/${name}/**`],
      folders(...ABOVE_LIB, 'network', 'store', 'converge', ...ADAPTERS.filter((other) => other !== name)),
    ),
  ),
  forbid(
    ['{agent,front}/**'],
    { ...folders('cli', 'api-user', 'api-admin'), allowTypeImports: true },
    {
      regex: '/lib/(?!values/)',
      allowTypeImports: true,
      message: 'The pages and the agent share only types and lib/values with the server.',
    },
  ),
);
