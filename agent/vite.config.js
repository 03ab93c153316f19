import manifest from '../package.json' with { type: 'json' };

export default {
  define: { BUNDLED_VERSION: JSON.stringify(manifest.version) },
  // A gateway gets this one file and installs nothing.
  ssr: { noExternal: true },
  build: {
    license: { fileName: 'LICENSES.md' },
    ssr: 'agent/main.ts',
    target: 'node20',
    rolldownOptions: { output: { entryFileNames: 'agent.mjs' } },
  },
};
