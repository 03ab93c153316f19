const RULES = [
  'peers',
  'peer-ipv6',
  'activity',
  'privilege',
  'leftovers',
  'lifetimes',
  'lifetimes-model',
  'migrations',
  'records',
  'traffic',
  'ca',
  'ca-clock',
  'revocation',
  'master-key',
  'key-age',
  'certificate-upkeep',
  'reach',
  'routing',
  'convergers',
  'alerts',
  'writer',
  'wrong-clock',
];

/** What `npm test` leaves to `npm run test:all`. The quick part keeps one path through the real daemons for every feature. */
const THOROUGH = [
  'unit/member-limits',
  'browser/admin',
  'browser/dashboard',
  'browser/key-age',
  'faults/campaign',
  'lab/acme-protocol',
  'lab/api',
  'lab/clock',
  'lab/database',
  'lab/demo',
  'lab/dialling',
  'lab/full-disk',
  'lab/import',
  'lab/install',
  'lab/install-setup',
  'lab/members',
  'lab/other-firewalls',
  'lab/key-rotation',
  'lab/packets',
  'lab/recovery',
  'lab/rules',
  'lab/two-factor',
  'lab/up',
  'lab/zone-watch',
].map((name) => `test/${name}.test.ts`);

export default {
  test: {
    testTimeout: 90_000,
    hookTimeout: 120_000,
    // Lab tests mostly wait on daemons, so two cores carry three files at once.
    maxWorkers: 3,
    // A parser that a fuzzer sends into a loop fails its test instead of taking the machine's memory.
    execArgv: ['--max-old-space-size=512'],
    expect: { requireAssertions: true, poll: { timeout: 20_000, interval: 200 } },
    setupFiles: ['test/harness/seed.ts'],
    projects: [
      { extends: true, test: { name: 'quick', include: ['test/**/*.test.ts'], exclude: THOROUGH } },
      { extends: true, test: { name: 'thorough', include: THOROUGH } },
      {
        extends: true,
        test: {
          name: 'on-postgres',
          include: RULES.map((name) => `test/unit/${name}.test.ts`),
          globalSetup: 'test/harness/postgres.ts',
        },
      },
    ],
  },
};
