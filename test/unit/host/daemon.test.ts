import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { Daemon } from '../../../lib/host/daemon.ts';
import { scratchFolder } from '../../harness/rules.ts';

test('a daemon that is stopped and started at once is started once each time', async () => {
  const pids = [];
  const daemon = new Daemon({
    name: 'sleeper',
    runtime: scratchFolder(),
    command: 'sh',
    args: ['-c', 'echo $$; exec sleep 30'],
    onLine: (line) => pids.push(line),
  });
  onTestFinished(() => daemon.stop());
  for (let round = 1; round <= 5; round++) {
    await daemon.stop();
    daemon.start();
    await expect.poll(() => pids.length, { interval: 10 }).toBeGreaterThanOrEqual(round);
  }
  await sleep(500);
  expect([pids.length, daemon.lastFailure]).toEqual([5, undefined]);
});
