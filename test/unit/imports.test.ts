import { ESLint } from 'eslint';
import { expect, test } from 'vitest';

test.each([
  ['lib/store/store.ts', '../../cli/control.ts'],
  ['api-user/app.ts', '../cli/control.ts'],
  ['lib/dns/client.ts', '../wireguard/peers.ts'],
  ['lib/pki/issue.ts', '../network/plan.ts'],
  ['lib/network/plan.ts', 'execa'],
  ['front/shared/api/client.ts', '../../lib/store/store.ts'],
])('lint refuses %s importing %s', async (filePath, target) => {
  const rules = (await new ESLint().calculateConfigForFile(filePath)).rules[
    '@typescript-eslint/no-restricted-imports'
  ];
  const check = new ESLint({
    overrideConfigFile: true,
    overrideConfig: {
      files: ['**/*.ts'],
      rules: {
        'no-restricted-imports': ['error', { patterns: rules[1].patterns.map(({ regex }) => ({ regex })) }],
      },
    },
  });
  const [{ messages }] = await check.lintText(`import '${target}';`, { filePath });
  expect(messages.map(({ ruleId }) => ruleId)).toEqual(['no-restricted-imports']);
});
